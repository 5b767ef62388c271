//! From bytes to text: encodings and line ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use toml::de::DeTable;

use super::InputError;

const MAX_TEXT_BYTES: u64 = 64 << 20;
pub(super) const MAX_TABLE_BYTES: u64 = 1 << 30;

/// How much of a file is looked at to tell what kind it is.
const PROBE_BYTES: usize = 4096;

/// Files that people mistake for text, by their first bytes.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "is a spreadsheet or a zip archive; save it as CSV or plain text"),
    (b"\xD0\xCF\x11\xE0", "is an Office document; save it as CSV or plain text"),
    (b"\x1F\x8B", "is compressed; unpack it with gunzip"),
    (b"{\\rtf", "is rich text; save it as plain text"),
    (b"\xFF\xFE\0\0", "is in UTF-32; save it as UTF-8"),
];

/// What to do with bytes that are neither UTF-8 nor UTF-16.
#[derive(Clone, Copy)]
pub(super) enum CodePage {
    Refuse,
    /// Numbers and separators are the same in every code page, so a table can be read without
    /// knowing which one it is in. Labels may look wrong, but different ones stay different.
    Tolerate,
}

/// Reads a text file in UTF-8 or UTF-16, without its byte-order mark and with `\n` line ends.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    decode(path, read_bytes(path, open(path)?, MAX_TEXT_BYTES)?, CodePage::Refuse)
}

/// Like [`read_text`], but a code page is accepted where it can only garble comments.
pub fn read_toml(path: &Path) -> Result<String, InputError> {
    let bytes = read_bytes(path, open(path)?, MAX_TEXT_BYTES)?;
    decode(path, bytes.clone(), CodePage::Refuse).or_else(|refusal| {
        let marked = tidy(String::from_utf8_lossy(&bytes).into_owned());
        let is_garbled = |text: &str| text.contains(char::REPLACEMENT_CHARACTER);
        let in_code =
            marked.lines().position(|line| line.split('#').next().is_some_and(is_garbled));
        // Only the parser can tell a comment from a # inside a string.
        let in_string =
            DeTable::parse(&marked).is_ok_and(|table| is_garbled(&format!("{table:?}")));
        match utf16_encoding(&bytes) {
            None if in_code.is_none() && !in_string => decode(path, bytes, CodePage::Tolerate),
            None => Err(InputError { line: in_code.map(|at| at + 1).or(refusal.line), ..refusal }),
            Some(_) => Err(refusal),
        }
    })
}

/// A text file of any size as it would be in UTF-8 with `\n` line ends.
pub(crate) fn read_clean(path: &Path) -> Result<String, InputError> {
    decode(path, read_bytes(path, open(path)?, MAX_TABLE_BYTES)?, CodePage::Tolerate)
}

pub(super) fn open(path: &Path) -> Result<File, InputError> {
    File::open(path).map_err(|error| unreadable(path, &error))
}

fn unreadable(name: &Path, error: &std::io::Error) -> InputError {
    InputError::new(name, None, format!("cannot be read: {error}"))
}

/// Reads to the end, but gives up early on a source that is not text or that never ends.
pub(super) fn read_bytes(
    name: &Path,
    source: impl Read,
    limit: u64,
) -> Result<Vec<u8>, InputError> {
    let mut source = source.take(limit + 1);
    let mut bytes = Vec::new();
    let probe = source.by_ref().take(PROBE_BYTES as u64).read_to_end(&mut bytes);
    probe.map_err(|error| unreadable(name, &error))?;
    if let Some(problem) = why_not_text(&bytes) {
        return Err(InputError::new(name, None, problem));
    }
    // A terminal would otherwise wait for a second end of file.
    if bytes.len() == PROBE_BYTES {
        source.read_to_end(&mut bytes).map_err(|error| unreadable(name, &error))?;
    }
    if bytes.len() as u64 > limit {
        let problem = format!("is larger than the limit of {} MiB", limit >> 20);
        return Err(InputError::new(name, None, problem));
    }
    Ok(bytes)
}

fn why_not_text(probe: &[u8]) -> Option<&'static str> {
    if let Some((_, problem)) = SIGNATURES.iter().find(|(start, _)| probe.starts_with(start)) {
        return Some(problem);
    }
    let is_control = |byte: &&u8| matches!(**byte, 0..=8 | 14..=25 | 28..=31);
    let controls = probe.iter().filter(is_control).count();
    (controls > 2 + probe.len() / 16 && utf16_encoding(probe).is_none())
        .then_some("is not a text file")
}

/// UTF-16 is told by its byte-order mark, or else by the zero byte beside each ASCII character.
fn utf16_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return [UTF_16LE, UTF_16BE].contains(&encoding).then_some(encoding);
    }
    let pairs = bytes.chunks_exact(2).take(PROBE_BYTES / 2);
    let mostly_ascii = |low: usize| {
        let ascii = pairs.clone().filter(|pair| pair[low] >= b'\t' && pair[1 - low] == 0);
        4 * ascii.count() > 3 * pairs.len()
    };
    [(0, UTF_16LE), (1, UTF_16BE)]
        .into_iter()
        .find_map(|(low, encoding)| mostly_ascii(low).then_some(encoding))
}

pub(super) fn decode(
    name: &Path,
    bytes: Vec<u8>,
    code_page: CodePage,
) -> Result<String, InputError> {
    if let Some(encoding) = utf16_encoding(&bytes) {
        let (text, damaged) = encoding.decode_with_bom_removal(&bytes);
        let text = tidy(text.into_owned());
        if damaged {
            let before = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
            let problem = "is damaged UTF-16; save the file again as UTF-8";
            return Err(InputError::new(name, Some(last_line(before)), problem));
        }
        return Ok(text);
    }
    match (String::from_utf8(bytes), code_page) {
        (Ok(text), _) => Ok(tidy(text)),
        (Err(error), CodePage::Tolerate) => {
            let mut text = String::new();
            for chunk in error.as_bytes().utf8_chunks() {
                text.push_str(chunk.valid());
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
            }
            Ok(tidy(text))
        }
        (Err(error), CodePage::Refuse) => {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = last_line(&tidy(String::from_utf8_lossy(valid).into_owned()));
            let problem = "has a character in an encoding other than UTF-8, probably a Windows \
                           code page; save the file as UTF-8";
            Err(InputError::new(name, Some(line), problem))
        }
    }
}

fn last_line(text: &str) -> usize {
    text.matches('\n').count() + 1
}

/// Drops a byte-order mark and turns every kind of line end into `\n`.
pub(crate) fn tidy(mut text: String) -> String {
    if text.starts_with('\u{FEFF}') {
        text.remove(0);
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    text
}

/// Draws a table's frame with bars and dashes.
pub(super) fn without_boxes(text: String) -> String {
    let plain = |c| match c {
        '│' | '┃' | '║' => '|',
        '─'..='╿' => '-',
        _ => c,
    };
    if !text.is_ascii() && text.contains(['│', '┃', '║', '─', '━']) {
        text.chars().map(plain).collect()
    } else {
        text
    }
}
