//! From a place in a text to its line.

/// Where the lines of a text end.
#[derive(Debug)]
#[non_exhaustive]
pub struct LineIndex(Vec<usize>);

impl LineIndex {
    /// Finds the lines of `text`.
    pub fn new(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at).collect())
    }

    /// The line, counted from 1, that holds the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }
}
