//! Reads a collection's strings in runs of a modest size, however the file lays them out, so that a
//! huge collection is never in memory twice.

use super::input::Input;
use super::texts::Texts;
use crate::error::Problem;
use crate::format::list_node;
use crate::packed::{Element, listpack, ziplist};

/// Even, so that a run holds whole pairs.
const RUN_LEN: usize = 1024;
const RUN_SIZE: usize = 1 << 20;
/// The value types keep lengths in 32 bits.
const MAX_ELEMENT: usize = u32::MAX as usize - 64;

pub(super) type Parse = for<'a> fn(&'a [u8]) -> Result<Vec<Element<'a>>, Problem>;

/// What is still to be read of a collection.
pub(super) enum Runs {
    Strings {
        left: u64,
    },
    Packed {
        left: u64,
        parse: Parse,
    },
    /// Each says whether it is a listpack or a single element.
    ListNodes {
        left: u64,
    },
}

impl Runs {
    pub(super) fn strings(input: &mut Input) -> Result<Self, Problem> {
        Ok(Self::Strings { left: input.length()? })
    }

    pub(super) fn pairs(input: &mut Input) -> Result<Self, Problem> {
        Ok(Self::Strings { left: input.length()?.saturating_mul(2) })
    }

    pub(super) fn packed(parse: Parse) -> Self {
        Self::Packed { left: 1, parse }
    }

    pub(super) fn ziplists(input: &mut Input) -> Result<Self, Problem> {
        Ok(Self::Packed { left: input.length()?, parse: ziplist::parse })
    }

    pub(super) fn list_nodes(input: &mut Input) -> Result<Self, Problem> {
        Ok(Self::ListNodes { left: input.length()? })
    }

    pub(super) fn is_finished(&self) -> bool {
        let (Self::Strings { left } | Self::Packed { left, .. } | Self::ListNodes { left }) = self;
        *left == 0
    }

    /// Replaces `run` with the next one, which is empty after the last.
    pub(super) fn read(
        &mut self,
        input: &mut Input,
        scratch: &mut Vec<u8>,
        run: &mut Texts,
    ) -> Result<(), Problem> {
        run.clear();
        match self {
            _ if self.is_finished() => {}
            Self::Strings { left } => {
                while *left > 0 && !is_full(run) {
                    *left -= 1;
                    run.push(read_element(input, scratch)?);
                }
            }
            Self::Packed { left, parse } => {
                *left -= 1;
                run.fill(&parse(read_element(input, scratch)?)?);
            }
            Self::ListNodes { left } => {
                *left -= 1;
                match input.length()? {
                    list_node::ONE_ELEMENT => run.push(read_element(input, scratch)?),
                    list_node::LISTPACK => {
                        run.fill(&listpack::parse(read_element(input, scratch)?)?)
                    }
                    _ => return Err(Problem::Corrupt("a list node is of an unknown kind")),
                }
            }
        }
        Ok(())
    }
}

fn is_full(run: &Texts) -> bool {
    run.len().is_multiple_of(2) && (run.len() >= RUN_LEN || run.total_size() >= RUN_SIZE)
}

pub(super) fn read_element<'a>(
    input: &mut Input,
    scratch: &'a mut Vec<u8>,
) -> Result<&'a [u8], Problem> {
    input.string_into(scratch)?;
    if scratch.len() > MAX_ELEMENT {
        return Err(Problem::Corrupt("an element of a collection reaches 4 GiB"));
    }
    Ok(scratch)
}
