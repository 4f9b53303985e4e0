//! Seeds from the project's own tests.

use std::fs;
use std::path::Path;

use crate::script::{mode_of, play};
use crate::server::{Mode, Server};

/// The files of a folder of the repository that have this extension, in order of name.
pub(crate) fn files(folder: &str, extension: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder);
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it == extension));
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

/// Each case of the engine's transcripts, without its replies.
pub(crate) fn scripts() -> Vec<Vec<u8>> {
    let mut scripts = Vec::new();
    for file in files("crates/engine/tests/transcripts", "txt") {
        for line in String::from_utf8_lossy(&file).lines() {
            let first = line.split(' ').next().unwrap_or_default();
            match scripts.last_mut() {
                _ if first == "#" => scripts.push(Vec::new()),
                Some(script) if first.ends_with('>') || first.starts_with('@') => {
                    script.extend(line.bytes().chain([b'\n']));
                }
                _ => {}
            }
        }
    }
    scripts
}

/// A server for each case, as the case has left it.
pub(crate) fn outcomes() -> impl Iterator<Item = Server> {
    scripts().into_iter().filter(|script| mode_of(script) == Mode::Standalone).map(|script| {
        let mut server = Server::new(Mode::Standalone);
        play(&script, &mut server);
        server
    })
}
