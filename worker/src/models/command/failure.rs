//! What is told of a call that failed. Parts store it as text, so it is also read back from that.

use std::fmt;

const CALL: &str = "\n  call: ";
const FOLDER: &str = "\n  its folder: ";
const STDOUT: &str = "\n  its stdout ended:\n    ";
const STDERR: &str = "\n  its stderr ended:\n    ";
const NO_STDERR: &str = "\n  its stderr was empty";
const SHOWN_LINES: usize = 12;
pub(super) const SHOWN_BYTES: usize = 1500;

/// A failure in its parts, of which all but the cause may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallFailure {
    /// A sentence.
    pub cause: String,
    /// A command line that repeats it.
    pub call: String,
    /// Where it ran, if it had a folder of its own.
    pub folder: String,
    /// Its last lines.
    pub stdout: String,
    /// Its last lines.
    pub stderr: String,
}

impl CallFailure {
    /// From the message of any failure.
    pub fn read(message: &str) -> Self {
        let mut rest = message.strip_suffix(NO_STDERR).unwrap_or(message);
        let [stderr, stdout, folder, call] = [STDERR, STDOUT, FOLDER, CALL].map(|heading| {
            let (before, part) = rest.rsplit_once(heading).unwrap_or((rest, ""));
            rest = before;
            if heading.ends_with("\n    ") { part.replace("\n    ", "\n") } else { part.to_owned() }
        });
        Self { cause: rest.to_owned(), call, folder, stdout, stderr }
    }

    /// Text that is the same for failures that differ only in their calls' own words and numbers.
    pub fn kind(&self) -> String {
        let told = if self.stderr.is_empty() { &self.stdout } else { &self.stderr };
        let divides = |c: char| !c.is_alphanumeric();
        let general = |text: &str| {
            let is_general = |word: &&str| {
                !word.is_empty()
                    && !word.contains(|c: char| c.is_ascii_digit())
                    && !self.call.split(divides).any(|own| own == *word)
            };
            text.split(divides).filter(is_general).collect::<Vec<_>>().join(" ")
        };
        let cause = if self.cause.contains("exited with status") {
            self.cause.clone()
        } else {
            general(&self.cause)
        };
        format!("{cause}: {}", general(told.lines().next_back().unwrap_or_default()))
    }

    /// Whether the program was ended from outside, and so might succeed another time.
    pub fn is_by_chance(&self) -> bool {
        ["SIGKILL", "SIGTERM", "SIGHUP", "was lost"].iter().any(|words| self.cause.contains(words))
    }
}

impl fmt::Display for CallFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{CALL}{}", self.cause, self.call)?;
        for (heading, text) in [(FOLDER, &self.folder), (STDOUT, &self.stdout)] {
            if !text.is_empty() {
                write!(f, "{heading}{}", text.replace('\n', "\n    "))?;
            }
        }
        f.write_str(&stderr_note(&self.stderr))
    }
}

/// The last lines of a stream, safe to show on a terminal.
pub(super) fn tail(bytes: &[u8], max_bytes: usize) -> String {
    let text = String::from_utf8_lossy(&bytes[bytes.len().saturating_sub(max_bytes)..]);
    let lines: Vec<_> = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).collect();
    let last = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
    last.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "")
}

/// The lines that end a message about a call.
pub(super) fn stderr_note(tail: &str) -> String {
    if tail.is_empty() {
        NO_STDERR.to_owned()
    } else {
        format!("{STDERR}{}", tail.replace('\n', "\n    "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(status: u8, call: &str, stdout: &str) -> CallFailure {
        let cause = format!("the program exited with status {status}");
        CallFailure { cause, call: call.into(), stdout: stdout.into(), ..CallFailure::default() }
    }

    #[test]
    fn a_message_is_read_back_whole() {
        let plain = failure(1, "sh -c 'a\n    b'", "");
        let full = CallFailure {
            folder: "/a b".into(),
            stderr: "x\n  call: y".into(),
            ..failure(1, "p", "a\n b")
        };
        for failure in [plain, full] {
            assert_eq!(CallFailure::read(&failure.to_string()), failure);
        }
        assert_eq!(CallFailure::read("internal error").cause, "internal error");
    }

    #[test]
    fn failures_are_alike_but_for_their_own_values() {
        let first = failure(1, "p --mode=fast 0.1", "start\nfast: cannot use 0.1").kind();
        assert_eq!(failure(1, "p --mode=slow 25", "slow: cannot use 25").kind(), first);
        assert_ne!(failure(2, "p --mode=fast 0.1", "fast: cannot use 0.1").kind(), first);
        assert_ne!(failure(1, "p --mode=fast 0.1", "unstable").kind(), first);
    }
}
