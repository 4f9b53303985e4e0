//! The scripts of EVAL and SCRIPT LOAD, by their SHA-1 digest.

use std::sync::Arc;

use foldhash::HashMap;

use crate::error::LoadError;
use crate::header::{Flags, parse_script};
use crate::inputs::MemoryLimit;
use crate::sandbox::Convention;
use crate::script::{Interpreter, Script};

/// Bounds the cache for applications that put their arguments in the script's text.
const MOST_EVICTABLE: usize = 500;

/// In lower-case hexadecimal.
type Digest = [u8; 40];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    /// Until it is the least recently used of too many such scripts.
    Evictable,
    Permanent,
}

struct Entry {
    script: Arc<Script>,
    source: Box<[u8]>,
    last_use: u64,
}

#[derive(Default)]
pub struct ScriptCache {
    /// Made for the first script.
    interpreter: Option<Arc<Interpreter>>,
    entries: HashMap<Digest, Entry>,
    evictable: Vec<Digest>,
    uses: u64,
    source_bytes: usize,
}

fn parse_digest(text: &[u8]) -> Option<Digest> {
    Some(Digest::try_from(text).ok()?.map(|digit| digit.to_ascii_lowercase()))
}

impl ScriptCache {
    /// The script with this source, compiled if it is new, and whether another made way for it.
    pub fn load(
        &mut self,
        source: &[u8],
        retention: Retention,
        limit: MemoryLimit,
    ) -> Result<(Arc<Script>, bool), LoadError> {
        let name = sha1_smol::Sha1::from(source).digest().to_string();
        let digest = parse_digest(name.as_bytes()).expect("SHA-1 has 40 digits");
        if let Some(script) = self.get(&digest) {
            if retention == Retention::Permanent {
                self.evictable.retain(|other| *other != digest);
            }
            return Ok((script, false));
        }
        let script = Arc::new(self.compile(source, name, limit)?);
        let evicted = retention == Retention::Evictable && self.make_evictable(digest);
        self.source_bytes += source.len();
        let entry = Entry { script: script.clone(), source: source.into(), last_use: self.uses };
        self.entries.insert(digest, entry);
        Ok((script, evicted))
    }

    fn compile(
        &mut self,
        source: &[u8],
        name: String,
        limit: MemoryLimit,
    ) -> Result<Script, LoadError> {
        let (flags, body) = parse_script(source)?;
        let interpreter = self.interpreter.get_or_insert_with(Interpreter::new).clone();
        let function = interpreter.with(|sandbox| sandbox.compile_script(body, limit))?;
        let convention = Convention::Globals;
        Ok(Script { interpreter, function, convention, name, flags, description: None })
    }

    /// Whether that evicted another script. The search costs less than the compilation before it.
    fn make_evictable(&mut self, digest: Digest) -> bool {
        if self.evictable.len() < MOST_EVICTABLE {
            self.evictable.push(digest);
            return false;
        }
        let oldest = self.evictable.iter_mut().min_by_key(|other| self.entries[*other].last_use);
        let evicted = oldest.and_then(|old| self.entries.remove(&std::mem::replace(old, digest)));
        self.source_bytes -= evicted.map_or(0, |entry| entry.source.len());
        true
    }

    /// Counts as a use of the script.
    pub fn get(&mut self, digest: &[u8]) -> Option<Arc<Script>> {
        self.uses += 1;
        let entry = self.entries.get_mut(&parse_digest(digest)?)?;
        entry.last_use = self.uses;
        Some(entry.script.clone())
    }

    /// The flags of a cached script that has a `#!` line.
    pub fn flags(&self, digest: &[u8]) -> Option<Flags> {
        self.entries.get(&parse_digest(digest)?)?.script.flags
    }

    pub fn source(&self, digest: &[u8]) -> Option<&[u8]> {
        Some(&self.entries.get(&parse_digest(digest)?)?.source)
    }

    /// What a script's `#!` line declares, found without compiling it.
    pub fn declared_flags(source: &[u8]) -> Option<Flags> {
        parse_script(source).ok()?.0
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// Bytes held by the interpreter.
    pub fn interpreter_memory(&self) -> usize {
        self.interpreter.as_deref().map_or(0, Interpreter::used_memory)
    }

    /// Bytes held outside the interpreter.
    pub fn source_memory(&self) -> usize {
        self.source_bytes + self.entries.capacity() * size_of::<(Digest, Entry)>()
    }
}
