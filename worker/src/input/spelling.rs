//! Guessing what a mistyped name was meant to be.

/// The known name that `given` is most likely a slip for.
pub fn nearest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(64).collect();
    let likeness = |name: &str| {
        strsim::normalized_damerau_levenshtein(&given, name) + strsim::jaro_winkler(&given, name)
    };
    known.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// Whether `given` is at most so many slips of the keyboard away from `name`.
pub(crate) fn is_within_slips(given: &str, name: &str, slips: usize) -> bool {
    given.len().abs_diff(name.len()) <= slips && strsim::damerau_levenshtein(given, name) <= slips
}

/// [`nearest`], but nothing unless a name is within two slips of `given`.
pub(crate) fn nearest_if_close<'a>(
    given: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let slips = given.len().saturating_sub(1).min(2);
    nearest(given, known.into_iter().filter(|name| is_within_slips(given, name, slips)))
}
