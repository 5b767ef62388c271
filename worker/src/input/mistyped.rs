//! Showing a mistyped line of TOML as it should be.

use toml::de::DeTable;

use super::LineIndex;

/// An open bracket or quote is noticed this many lines later at most.
const LINES_BACK: usize = 4;
const LONGEST_SHOWN: usize = 120;

/// The line at fault, from 1, and what to do about it.
pub fn explain_toml(text: &str, error: &toml::de::Error) -> (usize, String) {
    let line_of = |text: &str, error: &toml::de::Error| {
        LineIndex::new(text).line_at(error.span().map_or(0, |span| span.start))
    };
    let (noticed, lines) = (line_of(text, error), text.lines().collect::<Vec<_>>());
    let shown = |line: &str| line.trim().chars().take(LONGEST_SHOWN).collect::<String>();
    let written = lines.get(noticed - 1).copied().unwrap_or_default().trim();
    let remedy = match written {
        _ if error.message().contains("duplicate") => Some("is given twice; keep one"),
        _ if written.starts_with("```") => Some("is a code fence that was copied along; remove it"),
        _ if written.ends_with('=') => Some("has no value; give it one, or remove the line"),
        _ => None,
    };
    if let Some(remedy) = remedy {
        return (noticed, format!("`{}` {remedy}", shown(written)));
    }
    // A mended line counts if the parser then gets past the place where it stopped.
    let helps = |at: usize, mended: &str| {
        let text = [&lines[..at], &[mended], &lines[at + 1..]].concat().join("\n");
        DeTable::parse(&text).err().is_none_or(|error| line_of(&text, &error) > noticed)
    };
    for at in (0..noticed.min(lines.len())).rev().take(LINES_BACK) {
        let mut mended =
            if lines[at].len() <= 4 * LONGEST_SHOWN { mend(lines[at]) } else { Vec::new() };
        mended.retain(|line| line != lines[at].trim() && helps(at, line));
        if !mended.is_empty() {
            let (written, mended) = (shown(lines[at]), mended.join("` or `"));
            let unseen =
                if lines[at].contains('\u{a0}') { ", since it holds a no-break space" } else { "" };
            return (at + 1, format!("`{written}` is not TOML{unseen}; write `{mended}`"));
        }
    }
    let problem = format!(
        "`{}` is not TOML ({}); a line is a `[heading]`, a `key = value` or a `# comment`",
        shown(written),
        error.message()
    );
    (noticed, problem)
}

/// What a line may have been meant to be.
fn mend(line: &str) -> Vec<String> {
    let plain = |c| match c {
        '“' | '”' | '„' | '«' | '»' => '"',
        '‘' | '’' | '`' | '´' => '\'',
        '–' | '—' | '−' => '-',
        '\u{a0}' | '\u{3000}' => ' ',
        '！'..='～' => char::from_u32(c as u32 - 0xFEE0).unwrap_or(c),
        _ => c,
    };
    let line = line.replace('…', "..").replace(['\u{200b}', '\u{feff}'], "");
    let line: String = line.trim().chars().map(plain).collect();
    if let Some(comment) = ["//", "%", ";", "!"].iter().find_map(|mark| line.strip_prefix(mark)) {
        return vec![format!("# {}", comment.trim())];
    }
    if DeTable::parse(&line).is_ok() {
        return vec![line];
    }
    let line = [" #", " //", " %"].iter().fold(&*line, |line, mark| match line.split_once(mark) {
        Some((before, _)) if before.matches('"').count() % 2 == 0 => before.trim(),
        _ => line,
    });
    let name = |text: &str| text.split_whitespace().collect::<Vec<_>>().join("_");
    let split = line.split_once('=').or(line.split_once(':')).or(line.split_once([' ', '\t']));
    match split.filter(|(_, value)| !value.is_empty() && !line.starts_with('[')) {
        Some((key, value)) => {
            let (key, value) =
                (name(key.trim_matches(['-', ':', ' '])), value.trim_start_matches('='));
            let values = mend_value(value.trim().trim_end_matches([';', ',']).trim_end());
            values.iter().map(|value| format!("{key} = {value}")).collect()
        }
        None => {
            let (open, close) = if line.starts_with("[[") { ("[[", "]]") } else { ("[", "]") };
            vec![format!("{open}{}{close}", name(line.trim_matches(['[', ']', ':'])))]
        }
    }
}

fn is_toml(value: &str) -> bool {
    DeTable::parse(&format!("key = {value}")).is_ok()
}

fn is_number(text: &str) -> bool {
    text.trim().parse::<f64>().is_ok_and(f64::is_finite)
}

fn mend_value(value: &str) -> Vec<String> {
    let list = |items: Vec<&str>| {
        let items = items.into_iter().map(str::trim).filter(|item| !item.is_empty());
        format!("[{}]", items.map(mend_scalar).collect::<Vec<_>>().join(", "))
    };
    let inner = value.trim_start_matches(['[', '(', '{']).trim_end_matches([']', ')', '}']);
    let (items, words) =
        (inner.split([',', ';']).collect::<Vec<_>>(), inner.split(' ').collect::<Vec<_>>());
    let is_call = value.ends_with(')') && !value.starts_with('(');
    let is_one_text = value.starts_with(['"', '\'']) && value.matches(['"', '\'']).count() <= 2;
    let are_numbers = |items: &[&str]| items.len() > 1 && items.iter().all(|item| is_number(item));
    if is_toml(value) || is_call || is_one_text {
        vec![mend_scalar(value)]
    } else if inner == value && !value.contains([' ', ';']) && are_numbers(&items) {
        let is_grouped = items[0] != "0" && items[1..].iter().all(|group| group.len() == 3);
        let number = items.join(if is_grouped { "_" } else { "." });
        [number, list(items)].into_iter().filter(|value| is_toml(value)).collect()
    } else if are_numbers(&words) {
        vec![list(words)]
    } else if items.len() > 1 || value.starts_with('[') {
        vec![list(items)]
    } else {
        vec![mend_scalar(value)]
    }
}

fn mend_scalar(text: &str) -> String {
    if is_toml(text) {
        return text.to_owned();
    }
    let bare = text.trim_matches(['"', '\'']);
    let ends = |mark| bare.split_once(mark).filter(|(from, to)| is_number(from) && is_number(to));
    let range = ["...", "..", "-", " to ", ":"].into_iter().find_map(ends);
    let power = ["10^", "10**"].iter().find_map(|ten| bare.strip_prefix(ten)?.parse::<i32>().ok());
    match (bare.to_lowercase().as_str(), bare.parse::<f64>(), range, power) {
        ("true" | "yes", ..) => "true".into(),
        ("false" | "no", ..) => "false".into(),
        (_, Ok(number), ..) if number.is_finite() => number.to_string(),
        (_, _, Some((from, to)), _) => format!("\"{}..{}\"", from.trim(), to.trim()),
        (.., Some(power)) => format!("1e{power}"),
        _ if bare.contains(['\\', '"']) => format!("'{bare}'"),
        _ => format!("\"{bare}\""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistyped_line_is_shown_as_it_should_be() {
        for (written, remedy) in [
            ("scheduler = islip", "`scheduler = \"islip\"`"),
            ("ports = 2-4", "`ports = \"2..4\"`"),
            ("ports = 2..200  # all", "`ports = \"2..200\"`"),
            ("ports = 10..200:10", "`ports = \"10..200:10\"`"),
            ("ports = 2 to 4", "`ports = \"2..4\"`"),
            (r#"traffic = "C:\Users\x\m.csv""#, r"`traffic = 'C:\Users\x\m.csv'`"),
            ("load = .5", "`load = 0.5`"),
            ("load = 0,5", "`load = 0.5` or `load = [0, 5]`"),
            ("cells = 1,000,000", "`cells = 1_000_000`"),
            ("cells = 10^6", "`cells = 1e6`"),
            ("scale = 1, 10", "`scale = [1, 10]`"),
            ("scale = [1 10]", "`scale = [1, 10]`"),
            ("scale = (1, 10)", "`scale = [1, 10]`"),
            ("scale = [1, 10", "`scale = [1, 10]`"),
            ("scheduler = [pim, islip]", "`scheduler = [\"pim\", \"islip\"]`"),
            ("on = pareto(100, 1.5)", "`on = \"pareto(100, 1.5)\"`"),
            ("duration = 500ms", "`duration = \"500ms\"`"),
            ("queue = \"long", "`queue = \"long\"`"),
            ("queue = “long”", "`queue = \"long\"`"),
            ("share_work = False", "`share_work = false`"),
            ("ports: 8", "`ports = 8`"),
            ("ports 8", "`ports = 8`"),
            ("ports = 8;", "`ports = 8`"),
            ("ports\u{a0}= 8", "no-break space; write `ports = 8`"),
            ("max walltime = \"2h\"", "`max_walltime = \"2h\"`"),
            ("// small sizes", "`# small sizes`"),
            ("[grid", "`[grid]`"),
            ("[atm mux]", "`[atm_mux]`"),
            ("ports =", "has no value; give it one, or remove the line"),
            ("seed = 2", "is given twice; keep one"),
        ] {
            let text = format!("seed = 1\n{written}\n\nlast = 1\n");
            let (line, problem) = explain_toml(&text, &DeTable::parse(&text).unwrap_err());
            assert!(line == 2 && problem.contains(remedy), "{written}: line {line}: {problem}");
        }
    }
}
