//! One key with its value, shared by the many points that have it.

use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::value::Value;

pub(crate) type Entry = Arc<(String, Value)>;

/// Neighbouring points differ in one value, so a small memory finds nearly every repeat.
const REMEMBERED: usize = 1 << 14;

thread_local! {
    static RECENT: RefCell<Vec<Option<Entry>>> = RefCell::new(vec![None; REMEMBERED]);
}

pub(super) fn shared(entry: (String, Value)) -> Entry {
    let mut hasher = DefaultHasher::new();
    entry.0.hash(&mut hasher);
    match &entry.1 {
        Value::Number(number) => number.to_bits().hash(&mut hasher),
        Value::Text(text) | Value::File { name: text, .. } => text.hash(&mut hasher),
        Value::Words(words) => words.hash(&mut hasher),
    }
    RECENT.with_borrow_mut(|recent| match &mut recent[hasher.finish() as usize % REMEMBERED] {
        Some(known) if **known == entry => known.clone(),
        slot => slot.insert(Arc::new(entry)).clone(),
    })
}
