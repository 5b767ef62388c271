//! Finding the wanted points that a stored one stands for.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use sha2::{Digest, Sha256};
use xsweep_worker::reading::raw_digest;
use xsweep_worker::{Point, Value};

/// A hash of a point's identity, long enough to stand for it.
pub(super) type Key = (u64, u64);

pub(super) fn key(identity: &str) -> Key {
    let hash = Sha256::digest(identity);
    let word = |bytes: &[u8]| bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte));
    (word(&hash[..8]), word(&hash[8..16]))
}

fn has_files(point: &Point) -> bool {
    point.values().any(|(_, value)| matches!(value, Value::File { .. }))
}

#[derive(Debug)]
pub(super) struct Places<'a> {
    points: Vec<&'a Point>,
    /// Sorted.
    keys: Vec<(Key, usize)>,
    /// A plan may hold only one of the engines that its sweep compares.
    pub(super) is_whole_sweep: bool,
    /// How the first release spelt each input file that is not clean UTF-8, and how it is spelt now.
    aliases: OnceLock<Vec<(String, String)>>,
}

impl<'a> Places<'a> {
    pub(super) fn new(points: Vec<&'a Point>) -> Self {
        let mut keys: Vec<_> = points.iter().map(|point| key(&point.identity())).zip(0..).collect();
        keys.sort_unstable();
        Self { points, keys, is_whole_sweep: false, aliases: OnceLock::new() }
    }

    /// Whether any wanted point's key begins so.
    pub(super) fn may_have(&self, beginning: u64) -> bool {
        self.keys.binary_search_by_key(&beginning, |(key, _)| key.0).is_ok()
    }

    /// Results serve any `engine`, unless the sweep lists several to compare them.
    pub(super) fn find(&self, point: &Point, key: Key) -> Vec<usize> {
        let from = self.keys.partition_point(|(known, _)| *known < key);
        let same = self.keys[from..].iter().take_while(|(known, _)| *known == key);
        let mut places: Vec<_> = same.map(|(_, place)| *place).collect();
        if places.len() > 1 || !self.is_whole_sweep {
            let is_exact = |own: &Point| {
                own.is_same_as(point)
                    || self.respelt(own.series("")) == self.respelt(point.series(""))
            };
            places.retain(|place| is_exact(self.points[*place]));
        }
        places
    }

    /// The same for a point that the first release knew by other hashes of its files.
    pub(super) fn find_by_alias(&self, point: &Point) -> Vec<usize> {
        if !self.is_whole_sweep || !has_files(point) {
            return Vec::new();
        }
        self.find(point, key(&self.respelt(point.identity())))
    }

    fn respelt(&self, text: String) -> String {
        if !self.is_whole_sweep || !text.contains("=#") {
            return text;
        }
        self.aliases().iter().fold(text, |text, (old, new)| text.replace(old, new))
    }

    /// Whether a wanted point may be stored under another key than its own.
    pub(super) fn has_aliases(&self) -> bool {
        self.aliases().iter().any(|(old, new)| old != new)
    }

    fn aliases(&self) -> &[(String, String)] {
        self.aliases.get_or_init(|| {
            let values = self.points.iter().flat_map(|point| point.values());
            let file = |(_, value): (&str, &'a Value)| match value {
                Value::File { path, digest, .. } => Some((path, digest)),
                _ => None,
            };
            let files: BTreeSet<_> = values.filter_map(file).collect();
            let alias = |(path, digest)| {
                Some((format!("=#{}", raw_digest(path).ok()?), format!("=#{digest}")))
            };
            files
                .into_iter()
                .map(|(path, digest)| (path.as_path(), digest))
                .filter_map(alias)
                .collect()
        })
    }
}
