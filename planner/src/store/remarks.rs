//! What readers of some results should be told, a few lines at most.

use std::collections::HashSet;

use anyhow::Result;
use xsweep_worker::Point;

use super::merge::Merged;
use super::places::key;

const SHOWN: usize = 6;

#[derive(Default)]
pub(crate) struct Remarks<'a> {
    /// Each with its first point, its latest, and how many have it.
    first: Vec<(String, [&'a Point; 2], usize)>,
    /// The hashes of the others.
    others: HashSet<u64>,
}

impl<'a> Remarks<'a> {
    pub(crate) fn add(&mut self, Merged { point, tally, note, .. }: &Merged<'a>) -> Result<()> {
        for remark in point
            .remarks(tally)?
            .into_iter()
            .chain(note.iter().map(|note| format!("`until` stopped short: {note}")))
        {
            match self.first.iter().position(|(known, ..)| *known == remark) {
                Some(at) => {
                    let (_, [_, latest], count) = &mut self.first[at];
                    *count += usize::from(!std::ptr::eq(*latest, *point));
                    *latest = point;
                }
                None if self.first.len() <= SHOWN => self.first.push((remark, [point; 2], 1)),
                None => _ = self.others.insert(key(&remark).0),
            }
        }
        Ok(())
    }

    pub(crate) fn lines(self) -> Vec<String> {
        self.lines_by(Point::to_string)
    }

    /// With each point as `name` has it.
    pub(crate) fn lines_by(self, name: impl Fn(&Point) -> String) -> Vec<String> {
        let tell = |(remark, [point, _], count): (String, [&Point; 2], usize)| match count {
            1 => format!("{}: {remark}", name(point)),
            _ => format!("{} and {} more: {remark}", name(point), count - 1),
        };
        let mut lines: Vec<_> = self.first.into_iter().map(tell).collect();
        if !self.others.is_empty() {
            lines[SHOWN] = format!("and {} more such remarks", self.others.len() + 1);
        }
        lines
    }
}
