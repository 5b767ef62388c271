//! Any scheduler on any matrix, one slot at a time.

use std::ops::Range;

use super::Tally;
use crate::cpu::Cpu;
use crate::crossbar::bits::with_words;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::Pair;
use crate::crossbar::random::Random;
use crate::crossbar::schedulers::Setup;
use crate::crossbar::scheduling::Scheduling;
use crate::crossbar::slots_per_checkpoint;
use crate::crossbar::traffic::Traffic;
use crate::model::{Context, RunError};
use crate::stats::Moments;

pub(super) struct Drain {
    pub(super) traffic: Traffic,
    pub(super) scale: u64,
    pub(super) scheduling: Scheduling,
}

impl Drain {
    /// No scheduler can beat the cells of the fullest input or output.
    pub(super) fn best_slots(&self) -> f64 {
        let ports = self.traffic.ports();
        // Planning asks this of every point, so the usual case skips the sums.
        if self.traffic.is_hotspot() {
            return (2 * self.scale * (ports as u64 - 1)) as f64;
        }
        let cells = |input, output| self.traffic.cells(input, output, self.scale);
        let fullest = |port| {
            let row: f64 = (0..ports).map(|output| cells(port, output)).sum();
            row.max((0..ports).map(|input| cells(input, port)).sum())
        };
        (0..self.traffic.distinct_ports()).map(fullest).fold(0.0, f64::max)
    }

    /// The slots that each replication takes.
    pub(super) fn run(
        &self,
        replications: Range<u64>,
        cx: &Context<'_>,
    ) -> Result<Tally, RunError> {
        with_words!(self.traffic.ports(), W => self.run_sized::<W>(replications, cx))
    }

    /// The slots without a cell after which a drain is taken never to end.
    fn patience(&self) -> u64 {
        let Setup { ports, reconfiguration, .. } = self.scheduling.setup;
        100_000 + 4 * ports as u64 * (1 + reconfiguration)
    }

    fn stalled(&self, slots: u64, left: u64) -> RunError {
        let cause = match self.scheduling.setup.reconfiguration {
            0 => "the scheduler must connect queues that hold cells",
            _ => {
                "the scheduler changes its connections before they carry anything; try bvn, or less `reconfiguration`"
            }
        };
        RunError::Failed(format!(
            "by slot {slots} no cell had left for {} slots, with {left} waiting; {cause}",
            self.patience()
        ))
    }

    fn run_sized<const W: usize>(
        &self,
        replications: Range<u64>,
        cx: &Context<'_>,
    ) -> Result<Tally, RunError> {
        let (ports, cpu) = (self.traffic.ports(), Cpu::new(cx.simd()));
        let mut matrix = Pair::<W>::table::<u32>(ports);
        for queue in Pair::<W>::all(ports) {
            matrix[queue.index()] =
                self.traffic.cells(queue.input(), queue.output(), self.scale) as u32;
        }
        let total: u64 = matrix.iter().copied().map(u64::from).sum();
        let random = |replication| Random::new(cx.seed(replication), cpu);
        let (mut full, mut arbiter) = self.scheduling.build::<W>(random(0), cpu);
        full.fill(&matrix);
        drop(matrix);
        let (mut queues, mut taken) = (full.clone(), Moments::default());
        let mut counters = Counters::default();
        for replication in replications {
            queues.copy_from(&full);
            arbiter.restart(random(replication));
            let (mut left, mut slots, mut last_sent) = (total, 0, (total, 0));
            while left > 0 {
                if left < last_sent.0 {
                    last_sent = (left, slots);
                } else if slots - last_sent.1 > self.patience() {
                    return Err(self.stalled(slots, left));
                }
                cx.checkpoint(1.0 - left as f64 / total as f64)?;
                let pause = slots + slots_per_checkpoint(ports);
                cpu.run_up_to_avx2(
                    &mut queues,
                    #[inline(always)]
                    |queues| {
                        while left > 0 && slots < pause {
                            let matched = arbiter.choose(slots, queues, &*queues, &[]);
                            queues.drain(matched, cpu);
                            left -= matched.len() as u64;
                            slots += 1;
                        }
                    },
                );
            }
            taken.add(slots);
            counters.merge(&arbiter.counters());
        }
        Ok(Tally::new(taken, counters))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crossbar::schedulers::Algorithm;
    use crate::model::Simulation;
    use crate::models::crossbar_drain::CrossbarDrain;
    use crate::{Point, Row, Settings, testing};

    fn row(point: &str, replications: u64) -> Row {
        testing::row("crossbar_drain", point, replications)
    }

    #[test]
    fn pim_on_the_hotspot_matches_the_exact_chain() {
        for exact in testing::reference("crossbar_drain_exact.csv") {
            let number = |column| exact.number(column).unwrap();
            let point = format!("ports={} scale={}", number("ports"), number("scale"));
            let point = Point::parse("crossbar_drain", &point).unwrap();
            let drain = CrossbarDrain::new(&point.params()).unwrap().drain;
            let slots = drain
                .run(0..10_000, &Context::new(&point.identity(), &Settings::new(1, 1), 1))
                .unwrap()
                .slots();
            let error = (number("variance_slots") / 10_000.0).sqrt();
            assert!((slots.mean().unwrap() - number("mean_slots")).abs() < 4.0 * error, "{point}");
        }
    }

    #[test]
    fn every_scheduler_drains_every_pattern_and_none_beats_the_bound() {
        for scheduler in Algorithm::NAMES {
            for traffic in
                ["uniform", "hotspot", "diagonal", "log-diagonal", "unbalanced", "hot-output"]
            {
                for ports in [2, 9, 66] {
                    let point =
                        format!("ports={ports} scale=2 scheduler={scheduler} traffic={traffic}");
                    let throughput = row(&point, 2).number("throughput").unwrap();
                    assert!(throughput > 0.0 && throughput <= 1.0, "{point}");
                }
            }
        }
    }

    #[test]
    fn known_drains_take_their_known_times() {
        for (point, slots) in [
            // Every row and column has one sum, so a perfect matching always remains.
            ("scheduler=max-size traffic=log-diagonal", 3 * 8 * 2),
            ("scheduler=wavefront traffic=uniform", 3 * 8),
            // The pointers fall out of step one a slot, so the last output starts 7 slots late.
            ("scheduler=islip traffic=uniform", 3 * 8 + 7),
            ("scheduler=pim traffic=unbalanced weight=1", 3),
        ] {
            let row = row(&format!("ports=8 scale=3 {point}"), 5);
            assert_eq!(row.number("mean_slots"), Some(f64::from(slots)), "{point}");
        }
    }

    #[test]
    fn a_file_is_measured_against_its_fullest_row_or_column() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "4,0,0\n3,0,0\n0,5,1\n").unwrap();
        let row = row(&format!("ports=3 scale=10 traffic={}", file.path().display()), 3);
        assert_eq!((row.number("mean_slots"), row.number("throughput")), (Some(70.0), Some(1.0)));
    }

    #[test]
    fn a_matrix_too_full_to_count_is_refused() {
        let point = "ports=64 scale=1000 traffic=unbalanced weight=0.99999999";
        assert_eq!(Point::parse("crossbar_drain", point).unwrap_err().key, "scale");
    }
}
