//! A round's claims as files, and what a worker reads of the ledger and of others' parts.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use xsweep_worker::{PartReader, Process, Record};

use super::ledger::Glance;
use crate::machine::unix_seconds;
use crate::plan::{Plan, Task};
use crate::share::{Board, Claim, List, Outlook, Pulse, Slot, Worker};
use crate::store::collected::Collected;
use crate::store::{self, write_error};

/// `claims/JOB.NODE/PIECE.TURN` in a round's folder.
pub(super) struct Claims(PathBuf);

impl Claims {
    pub(super) fn of(round_folder: &Path) -> Self {
        Self(round_folder.join("claims"))
    }

    fn folder(&self, List { job, node }: List) -> PathBuf {
        self.0.join(format!("{job:03}.{node}"))
    }

    fn file(&self, Slot { list, piece, turn }: Slot) -> PathBuf {
        self.folder(list).join(format!("{piece}.{turn}"))
    }
}

impl Board for Claims {
    fn claim(&mut self, slot: Slot, claim: &Claim) -> Result<bool> {
        let (path, text) = (self.file(slot), store::to_json(claim)?);
        let created = File::create_new(&path).or_else(|error| match error.kind() {
            ErrorKind::NotFound => {
                fs::create_dir_all(self.folder(slot.list)).and_then(|()| File::create_new(&path))
            }
            _ => Err(error),
        });
        match created.and_then(|mut file| file.write_all(text.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            written => written.map(|()| true).map_err(|error| write_error(&path, error)),
        }
    }

    fn slots(&mut self, list: List) -> Vec<Slot> {
        let slot = |name: &String| {
            let (piece, turn) = name.split_once('.')?;
            Some(Slot { list, piece: piece.parse().ok()?, turn: turn.parse().ok()? })
        };
        store::list(&self.folder(list)).unwrap_or_default().iter().filter_map(slot).collect()
    }

    fn read(&mut self, slot: Slot) -> Option<Claim> {
        store::load_json(&self.file(slot)).ok()?
    }
}

/// The folders as one worker sees them. What cannot be read counts as not there yet.
pub(super) struct View<'a> {
    plan: &'a Plan,
    claims: Claims,
    ledger: Glance,
    parts: PathBuf,
    collected: Collected<'a>,
    /// Parts that will not grow.
    read_whole: HashSet<String>,
    here: Process,
}

impl<'a> View<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        round_folder: &Path,
        parts: PathBuf,
        collected: Collected<'a>,
    ) -> Self {
        let (claims, ledger) = (Claims::of(round_folder), Glance::new(round_folder));
        let (read_whole, here) = (HashSet::new(), Process::current());
        Self { plan, claims, ledger, parts, collected, read_whole, here }
    }
}

impl Board for View<'_> {
    fn claim(&mut self, slot: Slot, claim: &Claim) -> Result<bool> {
        self.claims.claim(slot, claim)
    }

    fn slots(&mut self, list: List) -> Vec<Slot> {
        self.claims.slots(list)
    }

    fn read(&mut self, slot: Slot) -> Option<Claim> {
        self.claims.read(slot)
    }
}

impl Outlook for View<'_> {
    fn is_queued(&mut self, job: u32) -> bool {
        self.ledger.shows_queued(self.plan, job)
    }

    fn pulse(&mut self, worker: &Worker) -> Pulse {
        let path = self.parts.join(&worker.part);
        // Asking after an open file makes NFS look.
        let file = File::open(&path).and_then(|file| file.metadata()).ok();
        let mut outcome = None;
        if let Some(file) = &file {
            let _ = PartReader::near_end(path, file.len()).read(|_, record| {
                if let Record::End { outcome: last, .. } = record {
                    outcome = Some(last);
                }
            });
        }
        let mark = file.and_then(|file| file.modified().ok()).map_or(0.0, unix_seconds).to_bits();
        Pulse { mark, outcome, is_alive: worker.process.is_alive(&self.here) }
    }

    fn unsaved(&mut self, workers: &[Worker], tasks: &[Task]) -> Vec<Task> {
        for Worker { part, .. } in workers {
            if !self.read_whole.contains(part)
                && self.collected.read_part(self.parts.join(part)).is_ok_and(|has_ended| has_ended)
            {
                self.read_whole.insert(part.clone());
            }
        }
        tasks
            .iter()
            .flat_map(|task| task.missing_from(&self.collected.holdings[task.point]))
            .collect()
    }
}
