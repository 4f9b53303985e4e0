//! A file system in memory that knows what has been synced, for tests of crash safety.

use std::collections::BTreeMap;
use std::io::{self, Cursor, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Disk, DiskFile, Lock, folder_of};
use crate::{ClaimedFile, Readers, Replacement, SharedFile};

/// What reached the device, of all that was not synced, when the power failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Survivors {
    Nothing,
    /// Folder entries, but no file's bytes: what exposes a rename before a sync.
    Names,
    /// Folder entries, and the first half of what each file gained since its last sync.
    NamesAndTornData,
    /// As when only the process dies.
    Everything,
}

impl Survivors {
    pub const ALL: [Self; 4] =
        [Self::Nothing, Self::Names, Self::NamesAndTornData, Self::Everything];
}

/// A call that changes the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Change,
    Sync,
}

type Hook = dyn Fn(Step) -> io::Result<()> + Send + Sync;

/// Clones share one file system. Paths are compared as written, so use absolute ones.
#[derive(Clone)]
pub struct SimulatedDisk {
    state: Arc<Mutex<State>>,
    hook: Arc<Hook>,
}

#[derive(Default)]
struct State {
    names: BTreeMap<PathBuf, Node>,
    synced_names: BTreeMap<PathBuf, Node>,
    files: Vec<Content>,
    steps_left: Option<usize>,
    capacity: Option<usize>,
    syncs_fail: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Node {
    Root,
    Folder,
    File(usize),
}

#[derive(Default)]
struct Content {
    bytes: Vec<u8>,
    synced: Vec<u8>,
}

impl Content {
    fn after_power_cut(&self, survivors: Survivors) -> Self {
        let bytes = match survivors {
            Survivors::Everything => &self.bytes[..],
            Survivors::NamesAndTornData if self.bytes.starts_with(&self.synced) => {
                &self.bytes[..self.synced.len().midpoint(self.bytes.len())]
            }
            _ => &self.synced[..],
        };
        Self { bytes: bytes.to_vec(), synced: bytes.to_vec() }
    }
}

impl SimulatedDisk {
    /// A disk that holds one empty, durable folder.
    pub fn with_folder(folder: &Path) -> Self {
        let names = BTreeMap::from([(folder.to_owned(), Node::Root)]);
        Self::new(State { synced_names: names.clone(), names, ..State::default() })
    }

    fn new(state: State) -> Self {
        Self { state: Arc::new(Mutex::new(state)), hook: Arc::new(|_| Ok(())) }
    }

    /// The same file system, with `hook` called before each step. It may wait, or fail the step.
    pub fn with_hook(&self, hook: impl Fn(Step) -> io::Result<()> + Send + Sync + 'static) -> Self {
        Self { state: self.state.clone(), hook: Arc::new(hook) }
    }

    /// The bytes in all files together.
    pub fn used(&self) -> usize {
        self.state().used()
    }

    /// Lets `steps` more changes or syncs succeed. All later ones fail and do nothing.
    pub fn fail_after(&self, steps: usize) {
        self.state().steps_left = Some(steps);
    }

    /// Limits the bytes in all files together. The write that crosses the limit is a short one.
    pub fn set_capacity(&self, bytes: usize) {
        self.state().capacity = Some(bytes);
    }

    /// While set, syncing a file fails.
    pub fn set_syncs_fail(&self, fail: bool) {
        self.state().syncs_fail = fail;
    }

    /// The healthy disk that a machine would find if the power failed now.
    pub fn after_power_cut(&self, survivors: Survivors) -> Self {
        let state = self.state();
        let kept = if survivors == Survivors::Nothing { &state.synced_names } else { &state.names };
        let mut names = BTreeMap::new();
        // Folders sort before what they hold, so a lost folder takes its content with it.
        for (path, &node) in kept {
            if node == Node::Root || names.contains_key(folder_of(path)) {
                names.insert(path.clone(), node);
            }
        }
        let files = state.files.iter().map(|file| file.after_power_cut(survivors)).collect();
        Self::new(State { synced_names: names.clone(), names, files, ..State::default() })
    }

    pub fn content(&self, path: &Path) -> io::Result<Vec<u8>> {
        let state = self.state();
        Ok(state.files[state.file(path)?].bytes.clone())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn step(&self, step: Step) -> io::Result<MutexGuard<'_, State>> {
        (self.hook)(step)?;
        let mut state = self.state();
        if let Some(left) = &mut state.steps_left {
            *left = left.checked_sub(1).ok_or_else(|| io::Error::other("the power is off"))?;
        }
        Ok(state)
    }
}

impl State {
    fn file(&self, path: &Path) -> io::Result<usize> {
        match self.names.get(path) {
            Some(&Node::File(index)) => Ok(index),
            Some(_) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    fn require_folder(&self, path: &Path) -> io::Result<()> {
        match self.names.get(path) {
            Some(Node::Root | Node::Folder) => Ok(()),
            Some(Node::File(_)) => Err(ErrorKind::NotADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    fn used(&self) -> usize {
        let sizes = self.names.values().map(|node| match node {
            Node::File(index) => self.files[*index].bytes.len(),
            Node::Root | Node::Folder => 0,
        });
        sizes.sum()
    }

    fn room(&self) -> usize {
        self.capacity.map_or(usize::MAX, |capacity| capacity.saturating_sub(self.used()))
    }
}

impl Disk for SimulatedDisk {
    fn create(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let mut file = self.append(path)?;
        file.truncate(0)?;
        Ok(file)
    }

    fn append(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder_of(path))?;
        if !state.names.contains_key(path) {
            let node = Node::File(state.files.len());
            state.files.push(Content::default());
            state.names.insert(path.to_owned(), node);
        }
        Ok(Box::new(SimulatedFile { disk: self.clone(), index: state.file(path)? }))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + Send>> {
        Ok(Box::new(Cursor::new(self.content(path)?)))
    }

    fn open_shared(&self, path: &Path) -> io::Result<Arc<dyn SharedFile>> {
        Ok(Arc::new(SimulatedFile { disk: self.clone(), index: self.state().file(path)? }))
    }

    fn scratch(&self, folder: &Path) -> io::Result<Arc<dyn SharedFile>> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder)?;
        state.files.push(Content::default());
        Ok(Arc::new(SimulatedFile { disk: self.clone(), index: state.files.len() - 1 }))
    }

    fn size(&self, path: &Path) -> io::Result<u64> {
        Ok(self.content(path)?.len() as u64)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder_of(to))?;
        let node = Node::File(state.file(from)?);
        state.names.remove(from);
        state.names.insert(to.to_owned(), node);
        Ok(())
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder_of(to))?;
        let node = Node::File(state.file(from)?);
        state.names.insert(to.to_owned(), node);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.step(Step::Change)?;
        state.file(path)?;
        state.names.remove(path);
        Ok(())
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder_of(path))?;
        state.names.entry(path.to_owned()).or_insert(Node::Folder);
        state.require_folder(path)
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        let mut state = self.step(Step::Change)?;
        state.require_folder(folder)?;
        state.names.retain(|path, _| !path.starts_with(folder));
        Ok(())
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let state = &mut *self.step(Step::Sync)?;
        state.require_folder(folder)?;
        state.synced_names.retain(|path, _| folder_of(path) != folder);
        let inside = state.names.iter().filter(|(path, _)| folder_of(path) == folder);
        state.synced_names.extend(inside.map(|(path, &node)| (path.clone(), node)));
        Ok(())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let state = self.state();
        state.require_folder(folder)?;
        Ok(state.names.keys().filter(|path| folder_of(path) == folder).cloned().collect())
    }

    /// No other process can reach this disk.
    fn lock(&self, folder: &Path) -> io::Result<Lock> {
        self.state().require_folder(folder)?;
        Ok(Box::new(()))
    }

    fn claim(&self, path: &Path, readers: Readers) -> io::Result<Box<dyn ClaimedFile>> {
        // A real disk locks such a file itself, and so has to create it.
        if matches!(readers, Readers::Everyone) {
            self.append(path)?;
        }
        Ok(Box::new(Claimed { disk: self.clone(), path: path.to_owned() }))
    }

    fn replace_edited(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        let mut new = Replacement::begin(Arc::new(self.clone()), path.with_added_extension("new"))?;
        new.write_all(contents)?;
        new.commit(path)
    }
}

struct Claimed {
    disk: SimulatedDisk,
    path: PathBuf,
}

impl ClaimedFile for Claimed {
    fn open(&mut self) -> io::Result<Box<dyn Read + '_>> {
        Ok(self.disk.open(&self.path)?)
    }

    fn replace(&mut self, contents: &[u8]) -> io::Result<()> {
        self.disk.replace_edited(&self.path, contents)
    }
}

impl SharedFile for SimulatedFile {
    fn read_at(&self, buffer: &mut [u8], at: u64) -> io::Result<usize> {
        self.disk.state().files[self.index]
            .bytes
            .get(at as usize..)
            .unwrap_or_default()
            .read(buffer)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<usize> {
        let mut state = self.disk.step(Step::Change)?;
        if state.room() == 0 {
            return Err(ErrorKind::StorageFull.into());
        }
        let mut file = Cursor::new(&mut state.files[self.index].bytes);
        file.set_position(at);
        file.write(bytes)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.state().files[self.index].bytes.len() as u64)
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    index: usize,
}

impl Write for SimulatedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut state = self.disk.step(Step::Change)?;
        let len = bytes.len().min(state.room());
        if len == 0 && !bytes.is_empty() {
            return Err(ErrorKind::StorageFull.into());
        }
        state.files[self.index].bytes.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl DiskFile for SimulatedFile {
    fn sync(&mut self) -> io::Result<()> {
        let mut state = self.disk.step(Step::Sync)?;
        if state.syncs_fail {
            return Err(io::Error::other("the device failed"));
        }
        let Content { bytes, synced } = &mut state.files[self.index];
        synced.clone_from(bytes);
        Ok(())
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(io::Error::other)?;
        self.disk.step(Step::Change)?.files[self.index].bytes.resize(len, 0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_synced_is_sure_to_survive() {
        let (root, folder, path) = (Path::new("/a"), Path::new("/a/b"), Path::new("/a/b/file"));
        let disk = SimulatedDisk::with_folder(root);
        let found = |survivors| disk.after_power_cut(survivors).content(path).ok();
        disk.create_folder(folder).unwrap();
        let mut file = disk.create(path).unwrap();
        file.write_all(b"12").unwrap();
        file.sync().unwrap();
        file.write_all(b"3456").unwrap();

        assert_eq!(found(Survivors::Names).unwrap(), b"12");
        assert_eq!(found(Survivors::NamesAndTornData).unwrap(), b"1234");
        assert_eq!(found(Survivors::Everything).unwrap(), b"123456");
        assert_eq!(found(Survivors::Nothing), None);
        disk.sync_folder(folder).unwrap();
        assert_eq!(found(Survivors::Nothing), None);
        disk.sync_folder(root).unwrap();
        assert_eq!(found(Survivors::Nothing).unwrap(), b"12");

        disk.set_syncs_fail(true);
        assert!(file.sync().is_err());
        assert_eq!(found(Survivors::Nothing).unwrap(), b"12");
    }
}
