//! Everything that finds a model by its name.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::MODELS;
use crate::model::{Model, ParamError, Point, Value, missing};

impl Model {
    /// Every model.
    pub fn all() -> &'static [Self] {
        MODELS
    }

    /// The model of this name, spelt with `_` or `-`.
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.replace('-', "_");
        MODELS.iter().find(|model| model.name() == name)
    }
}

impl Point {
    /// A point from words such as `ports=8 scale=10`.
    pub fn parse(model: &str, settings: &str) -> Result<Self, ParamError> {
        let model = Model::named(model).ok_or_else(|| ParamError::new(model, "is no model"))?;
        let folder = Path::new(".");
        let given = settings.split_whitespace().map(|word| {
            let (name, text) = word.split_once('=').ok_or_else(|| missing(word))?;
            Ok((name.to_owned(), model.parse_value(name, text, folder)?))
        });
        Self::new(model, given.collect::<Result<_, ParamError>>()?, folder.into())
    }
}

/// A point in plans and parts.
#[derive(Serialize, Deserialize)]
struct Stored<Name, Values> {
    model: Name,
    values: Values,
    /// Only a program's working folder is needed later; input files carry their own paths.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    folder: Option<PathBuf>,
}

impl Serialize for Point {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (model, params) = (self.model(), self.params());
        let folder = model.properties().program_key.map(|_| params.folder.to_path_buf());
        Stored { model: model.name(), values: params.values, folder }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde::de::Error;
        let stored = Stored::<String, Vec<(String, Value)>>::deserialize(deserializer)?;
        let model = Model::named(&stored.model)
            .ok_or_else(|| Error::custom(format!("unknown model `{}`", stored.model)))?;
        thread_local!(static LAST: RefCell<Arc<Path>> = RefCell::new(Path::new("").into()));
        let folder = LAST.with_borrow_mut(|last| {
            let folder = stored.folder.unwrap_or_default();
            if **last != *folder {
                *last = folder.into();
            }
            last.clone()
        });
        Self::unchecked(model, stored.values, folder).map_err(Error::custom)
    }
}
