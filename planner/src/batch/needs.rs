//! What a script asks of the batch system.

/// When the batch system sends mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum MailEvent {
    Begin,
    End,
    Fail,
}

/// What the user asks for in every script.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) queue: Option<String>,
    pub(crate) account: Option<String>,
    pub(crate) mail: Option<String>,
    pub(crate) mail_events: Vec<MailEvent>,
    /// More directives, without their prefix.
    pub(crate) directives: Vec<String>,
    /// Directives in place of those for cores and memory.
    pub(crate) resources: Option<Vec<String>>,
}

impl Default for Site {
    fn default() -> Self {
        Self {
            queue: None,
            account: None,
            mail: None,
            mail_events: vec![MailEvent::Fail],
            directives: Vec::new(),
            resources: None,
        }
    }
}

/// What one script asks for.
#[derive(Debug)]
pub(crate) struct Needs<'a> {
    pub(crate) name: String,
    pub(crate) cores: usize,
    pub(crate) memory_mib: Option<u64>,
    pub(crate) walltime: u64,
    /// For the batch system's own messages; none where the path cannot be written in a directive.
    pub(crate) output: Option<String>,
    /// The number of elements, at least 2.
    pub(crate) array: Option<usize>,
    pub(crate) is_held: bool,
    pub(crate) site: &'a Site,
}

impl Needs<'_> {
    /// The user's own resource lines, with `{cores}` and `{memory}` (in MiB) filled in.
    pub(super) fn own_resources(&self) -> Option<Vec<String>> {
        let memory = self.memory_mib.unwrap_or(1024 * self.cores as u64).to_string();
        let fill = |line: &String| {
            line.replace("{cores}", &self.cores.to_string()).replace("{memory}", &memory)
        };
        Some(self.site.resources.as_ref()?.iter().map(fill).collect())
    }

    /// The file for the batch system's own messages. `index` stands for an element's number.
    pub(super) fn output_file(&self, index: &str) -> String {
        let index = if self.array.is_some() { index } else { "" };
        self.output.as_ref().map_or("/dev/null".to_owned(), |path| format!("{path}{index}.out"))
    }
}
