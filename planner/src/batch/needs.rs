//! What a script asks of the batch system.

use serde::{Deserialize, Serialize};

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
    pub(crate) project: Option<String>,
    pub(crate) qos: Option<String>,
    pub(crate) cluster: Option<String>,
    pub(crate) parallel_environment: Option<String>,
    pub(crate) memory_resource: Option<String>,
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
            project: None,
            qos: None,
            cluster: None,
            parallel_environment: None,
            memory_resource: None,
            mail: None,
            mail_events: vec![MailEvent::Fail],
            directives: Vec::new(),
            resources: None,
        }
    }
}

impl Site {
    /// Who pays, where a system has one word for that.
    pub(super) fn payer(&self) -> Option<&String> {
        self.account.as_ref().or(self.project.as_ref())
    }

    /// As `b`, `e` and `a`, which is how every `qsub` takes them.
    pub(super) fn mail_letters(&self) -> String {
        let letters = self.mail_events.iter().map(|event| match event {
            MailEvent::Begin => 'b',
            MailEvent::End => 'e',
            MailEvent::Fail => 'a',
        });
        letters.collect()
    }
}

/// The nodes of one job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Nodes {
    pub(crate) count: u32,
    /// Whether it has them to itself, with all their cores.
    pub(crate) are_whole: bool,
    /// Whether nobody could say how many cores that is.
    pub(crate) size_is_guessed: bool,
}

impl Nodes {
    /// Some cores of one node.
    pub(crate) const ONE: Self = Self { count: 1, are_whole: false, size_is_guessed: false };
}

impl Default for Nodes {
    fn default() -> Self {
        Self::ONE
    }
}

/// What one script asks for.
#[derive(Clone, Debug)]
pub(crate) struct Needs<'a> {
    pub(crate) name: String,
    /// Cores and memory are those of each node.
    pub(crate) cores: usize,
    pub(crate) nodes: Nodes,
    pub(crate) memory_mib: Option<u64>,
    /// False where the site refuses any word on memory.
    pub(crate) may_ask_memory: bool,
    pub(crate) walltime: Option<u64>,
    /// For the batch system's own messages; none where the path cannot be written in a directive.
    pub(crate) output: Option<String>,
    /// The number of elements, at least 2.
    pub(crate) array: Option<usize>,
    pub(crate) is_held: bool,
    pub(crate) site: &'a Site,
}

impl Needs<'_> {
    /// The user's own resource lines, with `{nodes}`, `{cores}` and `{memory}` (in MiB) filled in.
    pub(super) fn own_resources(&self) -> Option<Vec<String>> {
        let memory = self.memory_mib.unwrap_or(1024 * self.cores as u64).to_string();
        let fill = |line: &String| {
            let line = line.replace("{nodes}", &self.nodes.count.to_string());
            line.replace("{cores}", &self.cores.to_string()).replace("{memory}", &memory)
        };
        Some(self.site.resources.as_ref()?.iter().map(fill).collect())
    }

    /// The MiB to ask of each node.
    pub(super) fn memory(&self) -> Option<u64> {
        self.memory_mib.filter(|_| self.may_ask_memory)
    }

    /// The cores to ask of each node. A guess that is too high would never be granted.
    pub(super) fn sure_cores(&self) -> usize {
        if self.nodes.size_is_guessed { 1 } else { self.cores }
    }

    /// The file for the batch system's own messages. `index` stands for an element's number.
    pub(super) fn output_file(&self, index: &str) -> String {
        let index = if self.array.is_some() { index } else { "" };
        self.output.as_ref().map_or("/dev/null".to_owned(), |path| format!("{path}{index}.out"))
    }
}
