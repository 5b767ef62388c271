//! The two ends of a connection, with the test as the network between them.

use super::*;
use crate::cpu::Simd;

const MILLISECOND: Time = SECOND / 1000;
const SHAPE: Tcp = Tcp {
    segment_bytes: 96,
    packet_cells: 3,
    window: 100,
    transfer: None,
    pause: 0.0,
    peak_gap: 1000,
    min_timeout: 200 * MILLISECOND,
};

fn packet(sequence: u64) -> Vec<Cell> {
    (0..3).map(|index| Cell { tag: tag(sequence, index == 2), ..Cell::default() }).collect()
}

/// The sequence numbers of the packets that end among the cells.
fn sequences(cells: Vec<Cell>) -> Vec<u32> {
    cells.iter().filter(|cell| cell.tag & 1 == 1).map(|cell| cell.tag >> 1).collect()
}

fn answers(cells: &[Cell]) -> Vec<u32> {
    let mut out = Vec::new();
    Receiver::new(SHAPE, 1, 0, Sink::new(0, 0, Simd::Portable)).advance(cells, 1, &mut out);
    sequences(out)
}

#[test]
fn a_packet_is_lost_with_any_of_its_cells() {
    let whole = [0, 1, 2, 3].map(packet).concat();
    assert_eq!(answers(&whole), [1, 2, 3, 4]);
    // Without its last cell a packet runs into the next, and takes that with it.
    for (lost, expected) in [(3, &[1, 1, 1][..]), (4, &[1, 1, 1]), (5, &[1, 1])] {
        let mut cells = whole.clone();
        cells.remove(lost);
        assert_eq!(answers(&cells), expected);
    }
    assert_eq!(answers(&[whole[0], whole[4], whole[5]]), [0; 0]);
}

#[test]
fn early_segments_wait_for_the_gap_to_fill() {
    assert_eq!(
        answers(&[4, 1, 3, 3, 6, 0, 2, 0, 5].map(packet).concat()),
        [0, 0, 0, 0, 0, 2, 5, 5, 7]
    );
}

#[test]
fn sequence_numbers_wrap() {
    let far = (1 << 31) - 1;
    assert_eq!((offset(tag(far + 3, true), far), offset(tag(far, true), far + 3)), (3, -3));
}

fn fire(sender: &mut Sender) -> Vec<u32> {
    let mut out = Vec::new();
    sender.fire(&mut out);
    sequences(out)
}

/// What the sender transmits on an acknowledgement.
fn acknowledge(sender: &mut Sender, sequence: u64) -> Vec<u32> {
    let mut out = Vec::new();
    let time = sender.adapter_free_at + MILLISECOND;
    sender.receive(Cell { time, tag: tag(sequence, true), ..Cell::default() }, &mut out);
    sequences(out)
}

/// A sender in slow start with segments 7 to 14 outstanding.
fn started() -> Sender {
    let mut sender = Sender::new(SHAPE, 0, 0, Sink::new(0, 0, Simd::Portable), Seed(1));
    assert_eq!(fire(&mut sender), [0]);
    for sequence in 1..8 {
        assert_eq!(acknowledge(&mut sender, u64::from(sequence)), [2 * sequence - 1, 2 * sequence]);
    }
    sender
}

#[test]
fn three_duplicates_retransmit_and_halve_the_window() {
    let mut sender = started();
    // Segments 7 and 9 are lost, so six others bring duplicates.
    let sent: Vec<_> = (0..6).map(|_| acknowledge(&mut sender, 7)).collect();
    assert_eq!(sent, [&[][..], &[], &[7], &[], &[15], &[16]]);
    assert_eq!(acknowledge(&mut sender, 9), [9, 17]);
    assert_eq!(acknowledge(&mut sender, 15), [18]);
    assert_eq!((sender.congestion_window, sender.retransmissions), (4.0, 2));
    // Congestion avoidance adds about one segment for each window acknowledged.
    let sent: Vec<_> = (16..22).map(|sequence| acknowledge(&mut sender, sequence).len()).collect();
    assert_eq!(sent, [1, 1, 1, 1, 2, 1]);
}

#[test]
fn timeouts_back_off_and_start_slowly_again() {
    let mut sender = started();
    for milliseconds in [200, 400, 800] {
        assert_eq!(sender.timer() - sender.adapter_free_at, milliseconds * MILLISECOND);
        assert_eq!(fire(&mut sender), [7]);
    }
    assert_eq!(acknowledge(&mut sender, 8), [8, 9]);
    assert_eq!((sender.timeouts, sender.threshold), (3, 4.0));
}

#[test]
fn a_silent_sender_promises_nothing_until_its_next_transfer() {
    let shape = Tcp { transfer: Some(1.0), pause: 1e15, ..SHAPE };
    let mut sender = Sender::new(shape, 0, 0, Sink::new(0, 0, Simd::Portable), Seed(1));
    assert_eq!(fire(&mut sender), [0]);
    let now = sender.adapter_free_at + 5;
    assert_eq!(sender.promise(now), now + 1);
    assert_eq!(acknowledge(&mut sender, 1), [0; 0]);
    assert!(sender.timer() > now + SECOND);
    assert_eq!(sender.promise(now + 2 * MILLISECOND), sender.timer() + 1);
    assert!((0..4).all(|_| acknowledge(&mut sender, 1).is_empty()));
    assert_eq!(fire(&mut sender), [1]);
}
