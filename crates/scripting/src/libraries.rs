//! The libraries of FUNCTION LOAD, and their functions by name.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use crate::error::LoadError;
use crate::header::parse_library;
use crate::inputs::LoadLimits;
use crate::sandbox::Convention;
use crate::script::{Interpreter, Script};
use crate::vm::Registered;

/// What to do about a library whose name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnConflict {
    Refuse,
    Replace,
}

pub struct Library {
    name: String,
    source: Box<[u8]>,
    functions: Vec<Arc<Script>>,
}

impl Library {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn source(&self) -> &[u8] {
        &self.source
    }

    pub fn functions(&self) -> &[Arc<Script>] {
        &self.functions
    }
}

/// A change that fails leaves these as they were.
#[derive(Default)]
pub struct Libraries {
    /// Made for the first library.
    interpreter: Option<Arc<Interpreter>>,
    libraries: BTreeMap<String, Library>,
    /// By name in lower case.
    functions: HashMap<Vec<u8>, Arc<Script>>,
}

fn function_key(name: &[u8]) -> Cow<'_, [u8]> {
    if name.iter().any(u8::is_ascii_uppercase) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

impl Libraries {
    /// Gives the library's name.
    pub fn load(
        &mut self,
        source: &[u8],
        on_conflict: OnConflict,
        limits: LoadLimits,
    ) -> Result<String, LoadError> {
        self.reclaiming(|libraries| libraries.add(source, on_conflict, limits))
    }

    /// Loads every one of `sources`, or none.
    pub fn restore(
        &mut self,
        sources: impl IntoIterator<Item = impl AsRef<[u8]>>,
        on_conflict: OnConflict,
        limits: LoadLimits,
    ) -> Result<(), LoadError> {
        self.reclaiming(|libraries| libraries.add_all(sources, on_conflict, limits))
    }

    /// Whether there was such a library.
    pub fn delete(&mut self, name: &[u8]) -> bool {
        self.reclaiming(|libraries| libraries.remove(name))
    }

    /// Makes a change, and frees the memory of the libraries that it removed or refused.
    fn reclaiming<T>(&mut self, change: impl FnOnce(&mut Self) -> T) -> T {
        let outcome = change(self);
        if let Some(interpreter) = &self.interpreter {
            interpreter.reclaim();
        }
        outcome
    }

    fn add(
        &mut self,
        source: &[u8],
        on_conflict: OnConflict,
        limits: LoadLimits,
    ) -> Result<String, LoadError> {
        let (name, _) = parse_library(source)?;
        if on_conflict == OnConflict::Refuse && self.libraries.contains_key(&name) {
            return Err(LoadError::LibraryExists(name));
        }
        let library = self.compile(source, limits)?;
        self.install(BTreeMap::from([(name.clone(), library)]))?;
        Ok(name)
    }

    fn add_all(
        &mut self,
        sources: impl IntoIterator<Item = impl AsRef<[u8]>>,
        on_conflict: OnConflict,
        limits: LoadLimits,
    ) -> Result<(), LoadError> {
        let interpreter = self.interpreter.get_or_insert_with(Interpreter::new).clone();
        let mut incoming = Self { interpreter: Some(interpreter), ..Self::default() };
        for source in sources {
            let name = incoming.add(source.as_ref(), OnConflict::Refuse, limits)?;
            if on_conflict == OnConflict::Refuse && self.libraries.contains_key(&name) {
                return Err(LoadError::RestoredLibraryExists(name));
            }
        }
        self.install(incoming.libraries)
    }

    fn compile(&mut self, source: &[u8], limits: LoadLimits) -> Result<Library, LoadError> {
        let (name, body) = parse_library(source)?;
        let interpreter = self.interpreter.get_or_insert_with(Interpreter::new);
        let registered = interpreter.with(|sandbox| sandbox.load_library(body, limits))?;
        if registered.is_empty() {
            return Err(LoadError::NoFunctions);
        }
        let script = |Registered { name, description, flags, callback }| Script {
            interpreter: interpreter.clone(),
            function: callback,
            convention: Convention::Parameters,
            name,
            flags: Some(flags),
            description,
        };
        let functions = registered.into_iter().map(script).map(Arc::new).collect();
        Ok(Library { name, source: source.into(), functions })
    }

    /// Replaces the libraries of the same names, unless one that stays has a function's name.
    fn install(&mut self, incoming: BTreeMap<String, Library>) -> Result<(), LoadError> {
        let replaced = incoming.keys().filter_map(|name| self.libraries.get(name));
        let leaving: Vec<_> = replaced.flat_map(Library::functions).collect();
        for function in incoming.values().flat_map(Library::functions) {
            if let Some(present) = self.function(function.name().as_bytes())
                && !leaving.iter().any(|leaving| Arc::ptr_eq(leaving, present))
            {
                return Err(LoadError::FunctionExists(function.name().to_owned()));
            }
        }
        for name in incoming.keys() {
            self.remove(name.as_bytes());
        }
        for function in incoming.values().flat_map(Library::functions) {
            self.functions
                .insert(function_key(function.name().as_bytes()).into(), function.clone());
        }
        self.libraries.extend(incoming);
        Ok(())
    }

    fn remove(&mut self, name: &[u8]) -> bool {
        let library = str::from_utf8(name).ok().and_then(|name| self.libraries.remove(name));
        for function in library.iter().flat_map(Library::functions) {
            self.functions.remove(&*function_key(function.name().as_bytes()));
        }
        library.is_some()
    }

    /// Case does not matter in a function's name.
    pub fn function(&self, name: &[u8]) -> Option<&Arc<Script>> {
        self.functions.get(&*function_key(name))
    }

    /// In order of name.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.libraries.values()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// Bytes held by the interpreter.
    pub fn interpreter_memory(&self) -> usize {
        self.interpreter.as_deref().map_or(0, Interpreter::used_memory)
    }

    /// Bytes held outside the interpreter.
    pub fn source_memory(&self) -> usize {
        let sources: usize = self.iter().map(|library| library.source.len()).sum();
        sources + self.functions.len() * size_of::<Script>()
    }
}
