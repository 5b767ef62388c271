//! The words of a legend: what all entries share is said once, in a heading.

/// From this many entries on, a key whose values are names is left to the heading.
const MANY: usize = 5;

/// The parts of a label, such as `scale = 1` and `on = pareto(9, 1.5)`.
pub(super) fn parts(label: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_gap = move |c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth <= 0 && c == ','
    };
    label.split(is_gap).map(str::trim).collect()
}

/// A heading, which may be empty, and what is left of each label.
pub(super) fn shorten(labels: &[&str]) -> (String, Vec<String>) {
    let mut entries: Vec<_> = labels.iter().map(|label| parts(label)).collect();
    let is_shared = |part: &&str| {
        part.contains(" = ")
            && entries.len() > 1
            && entries.iter().all(|own| own.len() > 1 && own.contains(part))
    };
    let mut heading: Vec<_> =
        entries.first().into_iter().flatten().copied().filter(is_shared).collect();
    heading.truncate(entries.iter().map(Vec::len).min().unwrap_or(1) - 1);
    entries.iter_mut().for_each(|own| own.retain(|part| !heading.contains(part)));
    let named = |own: &Vec<_>| {
        let part: &str = own[0];
        Some(
            part.split_once(" = ")
                .filter(|(_, value)| value.starts_with(char::is_alphabetic))?
                .0
                .to_owned(),
        )
    };
    let key = entries.first().and_then(named).filter(|_| entries.len() >= MANY);
    let key = key.filter(|key| entries.iter().all(|own| named(own).as_ref() == Some(key)));
    let skipped = key.as_ref().map_or(0, |key| key.len() + " = ".len());
    heading.extend(key.as_deref());
    (heading.join(", "), entries.iter().map(|own| own.join(", ")[skipped..].to_owned()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_does_not_vary_is_said_once() {
        let (heading, rest) =
            shorten(&["a = 1, on = f(9, 2), b = 3", "a = 2, on = f(9, 2), b = 3"]);
        assert_eq!(
            (heading.as_str(), rest),
            ("on = f(9, 2), b = 3", vec!["a = 1".to_owned(), "a = 2".into()])
        );
        let (heading, rest) = shorten(&["s = a, k = 1", "s = b", "s = c", "s = d", "s = e"]);
        assert_eq!((heading.as_str(), rest.join("|").as_str()), ("s", "a, k = 1|b|c|d|e"));
        assert_eq!(shorten(&["a = 1, b = 2"]), (String::new(), vec!["a = 1, b = 2".to_owned()]));
    }
}
