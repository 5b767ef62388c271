//! One try at one call: its folder, the program, and reading its result.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::call::{self, Launch, MAX_STDOUT_BYTES, Output, keep_end, too_much_output};
use super::extract::Finds;
use super::failure::{CallFailure, SHOWN_BYTES, tail};
use super::folder::Folder;
use super::named_files::NamedFiles;
use super::printed::Printed;
use super::recipe::Recipe;
use super::template::Call;
use crate::input::quoted;
use crate::model::{Context, FileState, RunError};

pub(super) struct Success {
    pub(super) printed: Printed,
    pub(super) stderr: Vec<u8>,
    /// The folder of the files that it kept.
    pub(super) kept: Option<String>,
}

pub(super) fn attempt(recipe: &Recipe, call: Call, cx: &Context<'_>) -> Result<Success, RunError> {
    let (words, supplies) = (recipe.words(call), recipe.planned_supplies()?);
    // Its share of the job's cores, unless the user says otherwise.
    let mut variables = vec![("OMP_NUM_THREADS".to_owned(), recipe.cores().to_owned())];
    variables.extend(recipe.variables(call));
    let naming: Vec<_> =
        words.iter().chain(variables[1..].iter().map(|(_, value)| value)).cloned().collect();
    let files = NamedFiles::find(&naming, &recipe.home, cx.environment());
    let no_folder = |error| {
        RunError::Failed(format!("cannot use a folder for the call: {error}; is the disk full?"))
    };
    let folder = recipe
        .has_folder
        .then(|| Folder::new(recipe, &supplies, files.paths(), call, cx.results()));
    let folder = folder.transpose().map_err(no_folder)?;
    let place = folder.as_ref().map_or(&recipe.home, |folder| &folder.path);
    let output = recipe.output.as_ref().map(|name| name.fill(call));
    let before = output.as_ref().and_then(|name| FileState::of(&place.join(name)));
    let mut finds = (!recipe.columns.is_empty()).then(|| Finds::new(&recipe.columns));
    let mut make_room = |stdout: &mut Vec<u8>| match (&output, &mut finds) {
        (Some(_), _) => keep_end(stdout, SHOWN_BYTES),
        (None, Some(finds)) => finds.make_room(stdout),
        (None, None) => {}
    };
    let launch = Launch {
        words: &words,
        variables: &variables,
        folder: place,
        home: &recipe.home,
        timeout: recipe.timeout,
        ok_statuses: &recipe.ok_statuses,
    };
    let Output { stdout, stderr, problem } = call::run(&launch, &mut make_room, cx)?;
    let spoiled = folder.as_ref().and_then(Folder::spoiled).map(|file| {
        format!("wrote to {}, which all calls share; move it away if it is an output, and else make it a template", file.display())
    });
    let printed = match (spoiled.or(problem), &output) {
        (Some(problem), _) => Err(problem),
        (None, None) => parse(&stdout, finds, &stderr),
        (None, Some(name))
            if FileState::of(&place.join(name)).is_none_or(|now| Some(now) == before) =>
        {
            Err(format!("did not write {}", quoted(name)))
        }
        (None, Some(name)) => read_file(&place.join(name), finds)
            .map_err(|problem| format!("{problem} (in {})", quoted(name))),
    };
    match printed {
        Ok(printed) => {
            let is_output =
                |path: &Path| output.as_ref().is_some_and(|name| path == Path::new(name));
            cx.note_files(files.inputs().filter(|stamp| !is_output(&stamp.path)));
            let kept = folder.map(Folder::finish).transpose().map_err(no_folder)?.flatten();
            Ok(Success { printed, stderr, kept })
        }
        Err(problem) => {
            let folder = folder.and_then(|folder| folder.preserve().ok());
            let failure = CallFailure {
                cause: format!("the program {problem}"),
                call: recipe.line(call),
                folder: folder.map(|path| path.display().to_string()).unwrap_or_default(),
                stdout: tail(&stdout, SHOWN_BYTES),
                stderr: tail(&stderr, SHOWN_BYTES),
            };
            Err(RunError::Failed(failure.to_string()))
        }
    }
}

fn parse(bytes: &[u8], finds: Option<Finds<'_>>, stderr: &[u8]) -> Result<Printed, String> {
    let Some(mut finds) = finds else { return Printed::parse(&String::from_utf8_lossy(bytes)) };
    finds.read(bytes);
    finds.finish(stderr)
}

fn read_file(path: &Path, mut finds: Option<Finds<'_>>) -> Result<Printed, String> {
    let unreadable = |error| format!("wrote what cannot be read: {error}");
    let (file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
    while (&file).take(MAX_STDOUT_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?
        > MAX_STDOUT_BYTES
    {
        finds.as_mut().ok_or_else(too_much_output)?.make_room(&mut bytes);
    }
    parse(&bytes, finds, &[])
}
