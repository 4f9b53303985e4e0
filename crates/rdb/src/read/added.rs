//! Reads a value of an added type.

use ochre_storage::Object;
use ochre_storage::added::{AddedType, Fields, Malformed, StoredId};

use super::input::Input;
use crate::error::Problem;
use crate::format::field_tag;

const MISMATCH: &str = "a value does not have the fields of its type";

pub(super) fn read(input: &mut Input) -> Result<Object, Problem> {
    let id = StoredId(input.length()?);
    let added = AddedType::find(id).ok_or_else(|| Problem::module(id.0))?;
    if id.version() > added.id.version() {
        return Err(Problem::NewerType(id));
    }
    let mut fields = FieldReader { input, problem: None };
    let value = (added.load)(&mut fields, id.version())
        .and_then(|value| fields.take(field_tag::END, |_| Ok(Object::Added(value))));
    value.map_err(|Malformed(why)| fields.problem.unwrap_or(Problem::Corrupt(why)))
}

struct FieldReader<'a, 'i> {
    input: &'a mut Input<'i>,
    /// The first, after which nothing more is read.
    problem: Option<Problem>,
}

impl<'i> FieldReader<'_, 'i> {
    fn take<T>(
        &mut self,
        tag: u64,
        read: impl FnOnce(&mut Input<'i>) -> Result<T, Problem>,
    ) -> Result<T, Malformed> {
        let field = match self.problem.take().map_or_else(|| self.input.length(), Err) {
            Ok(found) if found == tag => read(self.input),
            Ok(_) => Err(Problem::Corrupt(MISMATCH)),
            Err(problem) => Err(problem),
        };
        field.map_err(|problem| self.problem = Some(problem)).or(Err(Malformed(MISMATCH)))
    }
}

impl Fields for FieldReader<'_, '_> {
    fn integer(&mut self) -> Result<u64, Malformed> {
        self.take(field_tag::INTEGER, Input::length)
    }

    fn float(&mut self) -> Result<f32, Malformed> {
        self.take(field_tag::FLOAT, Input::array).map(f32::from_le_bytes)
    }

    fn double(&mut self) -> Result<f64, Malformed> {
        self.take(field_tag::DOUBLE, Input::array).map(f64::from_le_bytes)
    }

    fn bytes(&mut self) -> Result<Vec<u8>, Malformed> {
        self.take(field_tag::BYTES, Input::string)
    }
}
