//! Reads a value of any type. Collections are rebuilt element by element, so that nothing from the
//! input is trusted later and the encoding follows today's limits.

use std::rc::Rc;
use std::{iter, mem};

use ochre_storage::hash::{self, Hash};
use ochre_storage::list::{self, List};
use ochre_storage::set::{self, Set};
use ochre_storage::sorted_set::{self, Score};
use ochre_storage::{Collection, Entry, Object, UnixMillis};

use super::added;
use super::input::Input;
use super::runs::{Parse, Runs, read_element};
use super::stream::{self, Layout};
use super::texts::Texts;
use crate::error::Problem;
use crate::format::{Version, value_type};
use crate::packed::{intset, listpack, ziplist, zipmap};

/// From this size on, a string keeps the buffer that it was read into.
const LONG_STRING: usize = 256 << 10;
const BAD_SCORE: Problem = Problem::Corrupt("a score is not a number");

/// The sizes up to which collections are packed in memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub list: list::Limits,
    pub hash: hash::Limits,
    pub set: set::Limits,
    pub sorted_set: sorted_set::Limits,
}

pub(crate) enum Decoded<'a> {
    Short(&'a [u8]),
    Object(Object),
}

impl Decoded<'_> {
    pub(crate) fn into_entry(self, key: &[u8], deadline: Option<UnixMillis>) -> Entry {
        match self {
            Self::Short(string) => Entry::string(key, string, deadline),
            Self::Object(object) => Entry::object(key, object, deadline),
        }
    }
}

pub(crate) struct ValueReader {
    version: Version,
    limits: Limits,
    scratch: Vec<u8>,
    run: Texts,
}

impl ValueReader {
    pub(crate) fn new(version: Version, limits: Limits) -> Self {
        Self { version, limits, scratch: Vec::new(), run: Texts::default() }
    }

    /// After [`Problem::EmptyCollection`], and no other, the input is at the end of the value.
    pub(crate) fn read(
        &mut self,
        input: &mut Input,
        code: u8,
        active_times: &[u8],
    ) -> Result<Decoded<'_>, Problem> {
        use value_type::*;
        let mut stream =
            |layout| stream::read(input, layout, active_times).map(Collection::into_object);
        let object = match code {
            STRING => return self.string(input),
            STREAM_1 => stream(Layout::Original),
            STREAM_2 => stream(Layout::WithCounters),
            STREAM_3 => stream(Layout::WithActiveTimes),
            LIST => self.list(Runs::strings(input)?, input),
            LIST_ZIPLIST => self.list(Runs::packed(ziplist::parse), input),
            LIST_OF_ZIPLISTS => self.list(Runs::ziplists(input)?, input),
            LIST_OF_NODES => self.list(Runs::list_nodes(input)?, input),
            SET => self.set(Runs::strings(input)?, input),
            SET_INTSET => self.intset(input),
            SET_LISTPACK => self.set(Runs::packed(listpack::parse), input),
            HASH => self.hash(Runs::pairs(input)?, input),
            HASH_ZIPMAP => self.hash(Runs::packed(zipmap::parse), input),
            HASH_ZIPLIST => self.hash(Runs::packed(ziplist::parse), input),
            HASH_LISTPACK => self.hash(Runs::packed(listpack::parse), input),
            ZSET_TEXT_SCORES => self.plain_sorted_set(read_text_score, input),
            ZSET => self.plain_sorted_set(|input| input.array().map(f64::from_le_bytes), input),
            ZSET_ZIPLIST => self.packed_sorted_set(ziplist::parse, input),
            ZSET_LISTPACK => self.packed_sorted_set(listpack::parse, input),
            MODULE => added::read(input),
            PRERELEASE_MODULE => Err(Problem::module(input.length()?)),
            _ => Err(Problem::UnsupportedType { code, name: self.version.describe_type(code) }),
        }?;
        if object.view().is_spent() {
            return Err(Problem::EmptyCollection);
        }
        Ok(Decoded::Object(object))
    }

    fn string(&mut self, input: &mut Input) -> Result<Decoded<'_>, Problem> {
        input.string_into(&mut self.scratch)?;
        if self.scratch.len() < LONG_STRING {
            return Ok(Decoded::Short(&self.scratch));
        }
        self.scratch.shrink_to_fit();
        Ok(Decoded::Object(Object::String(mem::take(&mut self.scratch).into())))
    }

    fn next_run(&mut self, runs: &mut Runs, input: &mut Input) -> Result<&Texts, Problem> {
        runs.read(input, &mut self.scratch, &mut self.run)?;
        Ok(&self.run)
    }

    fn next_pairs(&mut self, runs: &mut Runs, input: &mut Input) -> Result<&Texts, Problem> {
        let run = Some(self.next_run(runs, input)?).filter(|run| run.len().is_multiple_of(2));
        run.ok_or(Problem::Corrupt("a field has no value, or a member no score"))
    }

    fn list(&mut self, mut runs: Runs, input: &mut Input) -> Result<Object, Problem> {
        /// The list pulls its elements, so each keeps its run alive.
        struct InRun(Rc<Texts>, usize);
        impl AsRef<[u8]> for InRun {
            fn as_ref(&self) -> &[u8] {
                self.0.get(self.1)
            }
        }

        let mut outcome = Ok(());
        let runs = iter::from_fn(|| {
            let mut run = (!runs.is_finished()).then(Texts::default)?;
            outcome = runs.read(input, &mut self.scratch, &mut run);
            outcome.is_ok().then(|| Rc::new(run))
        });
        let elements =
            runs.flat_map(|run| (0..run.len()).map(move |index| InRun(run.clone(), index)));
        let list = List::from_elements(elements, self.limits.list);
        outcome.map(|()| list.into_object())
    }

    fn set(&mut self, mut runs: Runs, input: &mut Input) -> Result<Object, Problem> {
        let limits = self.limits.set;
        let run = self.next_run(&mut runs, input)?;
        let (mut set, mut count) = (Set::from_members(run.iter(), limits), run.len());
        while !runs.is_finished() {
            let run = self.next_run(&mut runs, input)?;
            run.iter().for_each(|member| _ = set.insert(member, limits));
            count += run.len();
        }
        all_distinct(set.into_object(), count)
    }

    fn intset(&mut self, input: &mut Input) -> Result<Object, Problem> {
        input.string_into(&mut self.scratch)?;
        Ok(Set::from_integers(intset::parse(&self.scratch)?, self.limits.set).into_object())
    }

    fn hash(&mut self, mut runs: Runs, input: &mut Input) -> Result<Object, Problem> {
        let limits = self.limits.hash;
        let run = self.next_pairs(&mut runs, input)?;
        let (mut hash, mut count) = (Hash::from_pairs(run.pairs(), limits), run.pairs().len());
        while !runs.is_finished() {
            let run = self.next_pairs(&mut runs, input)?;
            run.pairs().for_each(|(field, value)| _ = hash.insert(field, value, limits));
            count += run.pairs().len();
        }
        all_distinct(hash.into_object(), count)
    }

    fn plain_sorted_set(
        &mut self,
        read_score: fn(&mut Input) -> Result<f64, Problem>,
        input: &mut Input,
    ) -> Result<Object, Problem> {
        let (mut set, mut count) = (sorted_set::Builder::default(), 0);
        for _ in 0..input.length()? {
            let member = read_element(input, &mut self.scratch)?;
            set.push(member, Score::new(read_score(input)?).ok_or(BAD_SCORE)?);
            count += 1;
        }
        all_distinct(set.finish(self.limits.sorted_set).into_object(), count)
    }

    fn packed_sorted_set(&mut self, parse: Parse, input: &mut Input) -> Result<Object, Problem> {
        let (mut set, limits) = (sorted_set::Builder::default(), self.limits.sorted_set);
        let run = self.next_pairs(&mut Runs::packed(parse), input)?;
        for (member, score) in run.pairs() {
            set.push(member, Score::new(parse_score(score)?).ok_or(BAD_SCORE)?);
        }
        all_distinct(set.finish(limits).into_object(), run.pairs().len())
    }
}

fn all_distinct(collection: Object, count: usize) -> Result<Object, Problem> {
    if collection.view().elements() != count {
        return Err(Problem::Corrupt("a member or field occurs twice"));
    }
    Ok(collection)
}

fn parse_score(text: &[u8]) -> Result<f64, Problem> {
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).ok_or(BAD_SCORE)
}

/// Before RDB 8, a score was text of a one-byte length, with three lengths reserved.
fn read_text_score(input: &mut Input) -> Result<f64, Problem> {
    match input.byte()? {
        253 => Ok(f64::NAN),
        254 => Ok(f64::INFINITY),
        255 => Ok(f64::NEG_INFINITY),
        len => {
            let mut text = Vec::new();
            input.bytes_into(len.into(), &mut text)?;
            parse_score(&text)
        }
    }
}
