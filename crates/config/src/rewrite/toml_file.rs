//! Applies changes to the keys of a TOML file.

use toml_edit::{DocumentMut, Item, Value};

use super::Change;
use crate::error::Problem;
use crate::sources::toml_file::Repaired;
use crate::syntax::{Shape, number};

pub(super) fn edit(text: &[u8], changes: &[Change]) -> Result<Vec<u8>, Problem> {
    let mut document: DocumentMut = (Repaired::new(text).text.parse())
        .map_err(|error: toml_edit::TomlError| Problem::Malformed(error.message().to_owned()))?;
    let mut added = DocumentMut::new();
    for change in changes {
        let new = value_of(change)?;
        let mut is_present = false;
        for (_, item) in document.iter_mut().filter(|(key, _)| change.is_for(key.as_bytes())) {
            if let Some(old) = item.as_value_mut() {
                let comments = old.decor().clone();
                *old = new.clone();
                *old.decor_mut() = comments;
                is_present = true;
            }
        }
        if !is_present {
            added.insert(change.setting.name(), Item::Value(new));
        }
    }
    // Appended as text, so that new keys follow the comments that end the file.
    let mut text = document.to_string();
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    Ok((text + &added.to_string()).into_bytes())
}

fn value_of(change: &Change) -> Result<Value, Problem> {
    let text = str::from_utf8(&change.value).map_err(|_| {
        Problem::Malformed(format!(
            "{}: TOML cannot hold bytes that are not UTF-8",
            change.setting.name()
        ))
    })?;
    Ok(match ((change.setting.shape)(), change.items()) {
        (_, Some(items)) => items.into_iter().collect(),
        (Shape::Switch, _) => (text == "yes").into(),
        (Shape::Number, _) => number::<i64>(&change.value).map_or_else(|| text.into(), Value::from),
        _ => text.into(),
    })
}
