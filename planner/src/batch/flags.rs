//! Finding what a user's own directives ask for.

/// Something that both we and the user may ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flag {
    Name,
    Walltime,
    Memory,
    Queue,
    Account,
    Qos,
    Cluster,
}

/// The last value in these directives of an option such as `--time` or `-t`, or of a resource
/// such as `walltime=`.
pub(super) fn value_in<'a>(
    lines: impl IntoIterator<Item = &'a String>,
    spellings: &[&str],
) -> Option<String> {
    let in_line = |line: &String| {
        let words = shlex::split(line).unwrap_or_default();
        let value = |(at, word): (usize, &String)| {
            spellings.iter().find_map(|spelling| match spelling.ends_with('=') {
                true => resource(word, spelling),
                false => option(word, words.get(at + 1), spelling),
            })
        };
        words.iter().enumerate().rev().find_map(value)
    };
    lines.into_iter().filter_map(in_line).last()
}

fn option(word: &str, next: Option<&String>, spelling: &str) -> Option<String> {
    match word.strip_prefix(spelling)? {
        "" => Some(next.cloned().unwrap_or_default()),
        rest if spelling.starts_with("--") => rest.strip_prefix('=').map(str::to_owned),
        // LSF has options of two letters, such as -We beside -W.
        rest => (rest.len() > 1 || rest.starts_with(|c: char| c.is_ascii_digit()))
            .then(|| rest.to_owned()),
    }
}

fn resource(word: &str, spelling: &str) -> Option<String> {
    let word = word.strip_prefix("-l").unwrap_or(word);
    let begins = |at: &usize| *at == 0 || word[..*at].ends_with([',', ':', '[']);
    let at = word.match_indices(spelling).map(|(at, _)| at).filter(begins).last()?;
    word[at + spelling.len()..].split([',', ']']).next().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_found_however_it_is_written_and_not_under_a_longer_name() {
        for (line, expected) in [
            ("--time=30", Some("30")),
            ("--hold --time 30", Some("30")),
            ("-t30", Some("30")),
            ("-t 10 -t '30'", Some("30")),
            ("-l place=free,walltime=1:00:00,mem=2gb", Some("1:00:00")),
            ("-lwalltime=90", Some("90")),
            ("--time-min=30", None),
            ("-te 30", None),
            ("-l min_walltime=30", None),
            ("--comment='walltime is short'", None),
        ] {
            let found = value_in([&line.to_owned()], &["--time", "-t", "walltime="]);
            assert_eq!(found.as_deref(), expected, "{line}");
        }
    }
}
