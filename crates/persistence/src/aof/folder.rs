//! The files of an append-only folder. The manifest is replaced last and in one step, so whenever
//! the power fails, it lists files that exist and that add up to the dataset.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use ochre_disk::{Lock, Replacement, folder_of};
use ochre_system::System;

use super::increment::Increment;
use super::manifest::{Manifest, Part};
use super::{Error, Problem};

const RDB_BASE: &str = ".base.rdb";
const COMMAND_BASE: &str = ".base.aof";
const INCREMENT: &str = ".incr.aof";

#[derive(Clone)]
pub struct Location {
    pub system: System,
    pub folder: PathBuf,
    /// The start of the name of every file, and the whole name of an old-style single file.
    pub prefix: String,
}

impl Location {
    fn file(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("{}.{ending}", self.prefix))
    }

    pub(super) fn temporary(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("temp-{}.{ending}", self.prefix))
    }

    fn single_file(&self) -> PathBuf {
        folder_of(&self.folder).join(&self.prefix)
    }

    fn has(&self, path: &Path) -> io::Result<bool> {
        match self.system.disk().size(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            size => size.map(|_| true),
        }
    }

    /// The paths that are like `pattern`, with anything after it.
    fn starting_with(&self, pattern: &Path) -> io::Result<Vec<PathBuf>> {
        let mut paths = self.system.disk().list(&self.folder)?;
        let start = pattern.as_os_str().as_encoded_bytes();
        paths.retain(|path| path.as_os_str().as_encoded_bytes().starts_with(start));
        Ok(paths)
    }

    /// The files to load, in order. There are none if there is no append-only file yet.
    pub fn files(&self) -> Result<Vec<PathBuf>, Error> {
        Ok(self.survey()?.1)
    }

    fn survey(&self) -> Result<(Manifest, Vec<PathBuf>), Error> {
        let (path, single) = (self.file("manifest"), self.single_file());
        let has = |path: &Path| self.has(path).map_err(|error| Error::new(path, error));
        let manifest = if has(&path)? {
            Manifest::read(&*self.system.disk(), &path)?
        } else {
            Manifest::default()
        };
        let files: Vec<_> = manifest.live().map(|part| self.folder.join(&part.name)).collect();
        // The single file is listed before it is moved in, and a crash may come between the two.
        let moved = self.folder.join(&self.prefix);
        if (files.is_empty() || files == [moved.as_path()] && !has(&moved)?) && has(&single)? {
            return Ok((Manifest::default(), vec![single]));
        }
        // With a temporary manifest, the files are those of a first rewrite that never finished.
        if files.is_empty() && !has(&self.temporary("manifest"))? && self.has_parts() {
            return Err(Error::new(&path, Problem::NoManifest));
        }
        Ok((manifest, files))
    }

    fn has_parts(&self) -> bool {
        let endings = [RDB_BASE, COMMAND_BASE, INCREMENT];
        let paths = self.starting_with(&self.file("")).unwrap_or_default();
        paths.iter().any(|path| endings.iter().any(|end| path.to_string_lossy().ends_with(end)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaseFormat {
    Rdb,
    Commands,
}

/// The last file is whole only up to this offset.
#[derive(Clone, Copy, Debug)]
pub struct TornTail(pub u64);

/// A folder that this process alone may write.
pub struct Folder {
    pub(super) location: Location,
    manifest: Manifest,
    files: Vec<PathBuf>,
    /// No number is used twice: after a failure, the manifest on disk may or may not have it.
    last_base: u64,
    last_increment: u64,
    /// Names under which a failure or a crash may have left a file that no manifest lists.
    strays: Vec<String>,
    /// The size of the listed files, but for the one that is being written.
    closed_size: u64,
    pub(super) current: Option<Increment>,
    _lock: Lock,
}

impl Folder {
    /// Creates the folder if it is missing, and changes no file.
    pub fn open(location: Location) -> Result<Self, Error> {
        let (disk, folder) = (location.system.disk(), &location.folder);
        let created = disk.create_folder(folder).and_then(|()| disk.sync_folder(folder_of(folder)));
        let lock =
            created.and_then(|()| disk.lock(folder)).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => Error::new(folder, Problem::Locked),
                _ => Error::new(folder, error),
            })?;
        let (manifest, files) = location.survey()?;
        let highest = |live: &[Part]| {
            live.iter().chain(&manifest.history).map(|part| part.sequence).max().unwrap_or(0)
        };
        Ok(Self {
            last_base: highest(manifest.base.as_slice()),
            last_increment: highest(&manifest.increments),
            strays: Vec::new(),
            closed_size: 0,
            current: None,
            _lock: lock,
            location,
            manifest,
            files,
        })
    }

    /// What [`Location::files`] gave when the folder was opened.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Makes the files, once they have been loaded, ready for more writes.
    pub fn resume(&mut self, torn: Option<TornTail>) -> Result<(), Error> {
        self.try_resume(torn).map_err(|error| Error::new(&self.location.folder, error))
    }

    fn try_resume(&mut self, torn: Option<TornTail>) -> io::Result<()> {
        let disk = self.location.system.disk();
        let mut last = disk.append(self.files.last().ok_or(ErrorKind::NotFound)?)?;
        if let Some(TornTail(whole)) = torn {
            last.truncate(whole)?;
        }
        last.sync()?;
        self.remove_temporary_files();
        if self.manifest.live().next().is_none() {
            self.move_single_file_in()?;
        }
        match self.manifest.increments.last() {
            Some(part) => self.current = Some(Increment::open(&*disk, &self.path(part))?),
            None => self.begin_increment()?,
        }
        self.remove_history();
        self.measure();
        Ok(())
    }

    fn move_single_file_in(&mut self) -> io::Result<()> {
        let base = Part { name: self.location.prefix.clone(), sequence: 1 };
        let (from, to) = (self.location.single_file(), self.path(&base));
        self.last_base = base.sequence;
        self.replace_manifest(Manifest { base: Some(base), ..Manifest::default() }, &[])?;
        self.location.system.disk().rename(&from, &to)?;
        tracing::info!("Moved {} to {}", from.display(), to.display());
        self.location.system.disk().sync_folder(folder_of(&to))?;
        self.location.system.disk().sync_folder(folder_of(&from))
    }

    /// The temporary manifest stays, as the sign that a first rewrite did not finish.
    pub(super) fn remove_temporary_files(&self) {
        let paths = self.location.starting_with(&self.location.temporary("")).unwrap_or_default();
        let manifest = self.location.temporary("manifest");
        paths.iter().filter(|path| **path != manifest).for_each(|path| _ = self.remove(path));
    }

    pub(super) fn size(&self) -> u64 {
        self.closed_size + self.current.as_ref().map_or(0, Increment::len)
    }

    fn measure(&mut self) {
        let sizes = self
            .manifest
            .live()
            .flat_map(|part| self.location.system.disk().size(&self.path(part)));
        let open = self.current.as_ref().map_or(0, Increment::len);
        self.closed_size = sizes.sum::<u64>().saturating_sub(open);
    }

    fn path(&self, part: &Part) -> PathBuf {
        self.location.folder.join(&part.name)
    }

    fn next_increment(&mut self) -> Part {
        let part = self.part_after(self.last_increment, INCREMENT, &[INCREMENT]);
        self.last_increment = part.sequence;
        part
    }

    fn next_base(&mut self, format: BaseFormat) -> Part {
        let ending = if format == BaseFormat::Rdb { RDB_BASE } else { COMMAND_BASE };
        let part = self.part_after(self.last_base, ending, &[RDB_BASE, COMMAND_BASE]);
        self.last_base = part.sequence;
        part
    }

    /// A listed name need not agree with its number, so each is checked. `kin` are the endings with
    /// which an earlier attempt may have used the same number.
    fn part_after(&mut self, last: u64, ending: &str, kin: &[&str]) -> Part {
        let name =
            |sequence: u64, ending: &str| format!("{}.{sequence}{ending}", self.location.prefix);
        let mut sequence = last + 1;
        while kin.iter().any(|ending| self.manifest.lists(&name(sequence, ending))) {
            sequence += 1;
        }
        self.strays.extend(kin.iter().map(|ending| name(sequence, ending)));
        Part { name: name(sequence, ending), sequence }
    }

    /// Goes on in a new file. The present one must be synced, since only the last may be torn.
    pub(super) fn begin_increment(&mut self) -> io::Result<()> {
        let (part, temporary) = (self.next_increment(), self.location.temporary("incr"));
        let increment = Increment::create(&*self.location.system.disk(), &temporary)?;
        let (mut manifest, path) = (self.manifest.clone(), self.path(&part));
        manifest.increments.push(part);
        self.replace_manifest(manifest, &[(&temporary, path)])?;
        self.current = Some(increment);
        self.measure();
        Ok(())
    }

    /// Goes on in a file that follows none of the listed ones, and is itself listed only with the
    /// next base.
    pub(super) fn begin_unlisted_increment(&mut self) -> io::Result<()> {
        let path = self.location.temporary("incr");
        self.current = Some(Increment::create(&*self.location.system.disk(), &path)?);
        Ok(())
    }

    /// Puts `draft` in place of every file that came before the present increment.
    pub(super) fn install(
        &mut self,
        draft: &Path,
        format: BaseFormat,
        increment: Listing,
    ) -> io::Result<()> {
        let base = self.next_base(format);
        let unlisted = self.location.temporary("incr");
        let mut moves = vec![(draft, self.path(&base))];
        let Manifest { base: old_base, mut increments, mut history } = self.manifest.clone();
        let kept = match increment {
            Listing::Listed => increments.pop(),
            Listing::Unlisted => {
                let part = self.next_increment();
                moves.push((&unlisted, self.path(&part)));
                Some(part)
            }
            Listing::Absent => None,
        };
        history.extend(old_base.into_iter().chain(increments));
        let manifest = Manifest { base: Some(base), increments: Vec::from_iter(kept), history };
        self.replace_manifest(manifest, &moves)?;
        self.remove_history();
        self.measure();
        Ok(())
    }

    /// `moves` give new files the names that the manifest knows them by.
    fn replace_manifest(
        &mut self,
        manifest: Manifest,
        moves: &[(&Path, PathBuf)],
    ) -> io::Result<()> {
        let (disk, folder) = (self.location.system.disk(), &self.location.folder);
        let mut file = Replacement::begin(disk.clone(), self.location.temporary("manifest"))?;
        file.write_all(manifest.text().as_bytes())?;
        file.sync()?;
        if !moves.is_empty() {
            if self.manifest.live().next().is_none() {
                disk.sync_folder(folder)?;
            }
            moves.iter().try_for_each(|(from, to)| disk.rename(from, to))?;
            disk.sync_folder(folder)?;
        }
        file.commit(&self.location.file("manifest"))?;
        self.manifest = manifest;
        for name in std::mem::take(&mut self.strays) {
            if !self.manifest.lists(&name) {
                self.remove(&self.location.folder.join(name));
            }
        }
        Ok(())
    }

    fn remove_history(&mut self) {
        let mut manifest = self.manifest.clone();
        manifest.history.retain(|part| !self.remove(&self.path(part)));
        if manifest != self.manifest
            && let Err(error) = self.replace_manifest(manifest, &[])
        {
            tracing::warn!("The manifest still lists files that have been removed: {error}");
        }
    }

    /// Freeing a large file's blocks takes long, and falls to whoever closes it last. Returns
    /// whether the file is gone.
    pub(super) fn remove(&self, path: &Path) -> bool {
        let removed = self.location.system.disk().open(path).and_then(|handle| {
            self.location.system.disk().remove(path)?;
            // With no thread to be had, the handle is dropped here.
            _ = self.location.system.start("aof-close", Box::new(move || drop(handle)));
            Ok(())
        });
        let error = removed.err().filter(|error| error.kind() != ErrorKind::NotFound);
        error
            .inspect(|error| tracing::warn!("Could not remove {}: {error}", path.display()))
            .is_none()
    }
}

/// Whether the manifest has the increment that follows a new base.
#[derive(Clone, Copy)]
pub(super) enum Listing {
    Listed,
    Unlisted,
    /// There is none.
    Absent,
}
