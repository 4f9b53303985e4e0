//! The stream as an append-only file holds it. Most of the two are the same bytes; lines that start
//! with `#`, which every loader skips, say where they differ and which offset a byte has.

use std::io::{self, BufRead, ErrorKind, Read};

use ochre_dataset::log::WriteLog;
use ochre_dataset::log::marks::{self, PREFIX};

use crate::{History, HistoryId, Offset, Position};

const MAX_LINE: u64 = 1024;

/// A dataset's place in the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub history: History,
    pub offset: Offset,
    /// The database that the stream has selected there.
    pub db: u32,
    /// The primary from which the data came, in printable ASCII without spaces.
    pub source: Option<String>,
}

/// Names a stretch of the stream that files hold without a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run(pub u64);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// What follows is the stream from this place on.
    Anchor(Run, Place),
    /// What follows is no part of any stream.
    Adrift,
    /// The commands up to [`Note::Shared`] are not in the stream.
    Local,
    Shared,
    /// The server has let go of the file. A command before the next anchor is another server's.
    Closed,
}

impl Note {
    /// Whether an annotation, with or without its `#`, belongs to the trail.
    pub fn is_one(line: &[u8]) -> bool {
        line.strip_prefix(b"#").unwrap_or(line).starts_with(&PREFIX[1..])
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let text = match self {
            Self::Anchor(Run(run), Place { history, offset, db, source }) => {
                let parent =
                    history.branched_at.map_or("-".into(), |it| format!("{}:{}", it.id, it.offset));
                let source = source.as_deref().unwrap_or("-");
                &format!("at {run} {} {offset} {db} {parent} {source}", history.id)
            }
            Self::Adrift => "adrift",
            Self::Local => marks::LOCAL,
            Self::Shared => marks::SHARED,
            Self::Closed => "closed",
        };
        marks::encode(text, out);
    }

    /// Adds this to the file, between units. An anchor starts the trail, and its lack ends it.
    pub fn add_to(&self, log: &mut WriteLog) {
        let mut line = Vec::new();
        self.encode(&mut line);
        log.annotate(&line, matches!(self, Self::Anchor(..)));
    }

    /// Whatever cannot be read leaves the place unknown.
    fn parse(text: &[u8]) -> Self {
        let anchor = || {
            let words: Vec<_> = str::from_utf8(text).ok()?.split(' ').collect();
            let ["at", run, id, offset, db, parent, source] = words[..] else { return None };
            let position = |(id, offset): (&str, &str)| {
                Some(Position {
                    id: HistoryId::parse(id.as_bytes())?,
                    offset: Offset::parse(offset.as_bytes())?,
                })
            };
            let Position { id, offset } = position((id, offset))?;
            let history = History { id, branched_at: parent.split_once(':').and_then(position) };
            let source = (source != "-").then(|| source.to_owned());
            Some(Self::Anchor(
                Run(run.parse().ok()?),
                Place { history, offset, db: db.parse().ok()?, source },
            ))
        };
        match text {
            _ if text == marks::LOCAL.as_bytes() => Self::Local,
            _ if text == marks::SHARED.as_bytes() => Self::Shared,
            b"closed" => Self::Closed,
            _ => anchor().unwrap_or(Self::Adrift),
        }
    }
}

/// Reads the stream back out of one file.
pub struct Trail<R> {
    input: R,
    at: Option<(Run, Place)>,
    is_local: bool,
    is_closed: bool,
    record: Vec<u8>,
    aside: Vec<u8>,
}

impl<R: BufRead> Trail<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            at: None,
            is_local: false,
            is_closed: false,
            record: Vec::new(),
            aside: Vec::new(),
        }
    }

    /// The place after what has been read.
    pub fn at(&self) -> Option<&(Run, Place)> {
        self.at.as_ref()
    }

    /// The record that was read last.
    pub fn record(&self) -> &[u8] {
        &self.record
    }

    /// Reads one record, and returns what it adds to the stream, which may be nothing. Returns
    /// `None` at the end of the file.
    pub fn step(&mut self) -> io::Result<Option<&[u8]>> {
        self.record.clear();
        let is_in_stream = match self.input.fill_buf()?.first() {
            None => return Ok(None),
            Some(b'#') => self.read_note()?,
            Some(_) => {
                let selected = self.read_command()?;
                if self.is_closed {
                    self.at = None;
                }
                if let Some(((_, place), db)) =
                    self.at.as_mut().zip(selected).filter(|_| !self.is_local)
                {
                    place.db = db;
                }
                !self.is_local
            }
        };
        let Some((_, place)) = self.at.as_mut().filter(|_| is_in_stream) else {
            return Ok(Some(&[]));
        };
        place.offset = place.offset + self.record.len();
        Ok(Some(&self.record))
    }

    /// Adds a line to the record, and returns it without its end.
    fn read_line(&mut self) -> io::Result<&[u8]> {
        let start = self.record.len();
        self.input.by_ref().take(MAX_LINE).read_until(b'\n', &mut self.record)?;
        self.record[start..].strip_suffix(b"\r\n").ok_or_else(|| ErrorKind::InvalidData.into())
    }

    fn read_length(&mut self, kind: &[u8]) -> io::Result<u64> {
        let length = self.read_line()?.strip_prefix(kind).and_then(Offset::parse);
        length.map(|length| length.0).ok_or_else(|| ErrorKind::InvalidData.into())
    }

    /// Returns the database, if the command is SELECT.
    fn read_command(&mut self) -> io::Result<Option<u32>> {
        let (mut is_select, mut selected) = (false, None);
        for index in 0..self.read_length(b"*")? {
            let len = self.read_length(b"$")?;
            let start = self.record.len();
            if self.input.by_ref().take(len + 2).read_to_end(&mut self.record)? as u64 != len + 2 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            let word = &self.record[start..self.record.len() - 2];
            if index == 0 {
                is_select = word.eq_ignore_ascii_case(b"select");
            } else if is_select {
                selected = Offset::parse(word).and_then(|number| number.0.try_into().ok());
            }
        }
        Ok(selected)
    }

    /// Returns whether that has left a part of the stream in the record.
    fn read_note(&mut self) -> io::Result<bool> {
        let line = self.read_line()?.to_vec();
        let Some(text) = line.strip_prefix(PREFIX) else { return Ok(false) };
        if let Some(escaped) = text.strip_prefix(b"part ") {
            unescape(escaped, &mut self.aside);
            return Ok(false);
        }
        // Parts that no last line follows were torn off by a crash.
        self.record = std::mem::take(&mut self.aside);
        if let Some(escaped) = text.strip_prefix(b"aside ") {
            unescape(escaped, &mut self.record);
            return Ok(true);
        }
        let note = Note::parse(text);
        (self.is_local, self.is_closed) = (note == Note::Local, note == Note::Closed);
        match note {
            Note::Anchor(run, place) => self.at = Some((run, place)),
            Note::Adrift => self.at = None,
            Note::Local | Note::Shared | Note::Closed => {}
        }
        Ok(false)
    }
}

fn unescape(escaped: &[u8], out: &mut Vec<u8>) {
    let mut bytes = escaped.iter().copied();
    while let Some(byte) = bytes.next() {
        out.extend(if byte == b'%' {
            bytes.next().map(|it| it.wrapping_sub(b'@'))
        } else {
            Some(byte)
        });
    }
}

#[cfg(test)]
mod tests {
    use ochre_protocol::encode_command;
    use proptest::prelude::*;

    use super::*;

    type End = Option<(Run, Place)>;

    fn read(file: &[u8]) -> io::Result<(Vec<u8>, End)> {
        let (mut trail, mut stream) = (Trail::new(file), Vec::new());
        while let Some(bytes) = trail.step()? {
            stream.extend_from_slice(bytes);
        }
        Ok((stream, trail.at().cloned()))
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn the_stream_comes_back_and_a_torn_file_never_gives_half_a_command(
            commands in proptest::collection::vec((0..4u8, proptest::collection::vec(any::<u8>(), 0..700)), 0..8),
            cut in any::<proptest::sample::Index>(),
        ) {
            let id = HistoryId::from_random([7; 40]);
            let history = History { id, branched_at: Some(Position { id, offset: Offset(3) }) };
            let mut place = Place { history, offset: Offset(9), db: 1, source: Some("::1:7".into()) };
            let (mut file, mut stream, mut ends) = (b"#TS:1\r\n".to_vec(), Vec::new(), vec![0]);
            Note::Anchor(Run(5), place.clone()).encode(&mut file);
            for (kind, value) in commands {
                let (mut command, db) = (Vec::new(), value.len().to_string());
                let words: [&[u8]; 2] = if kind < 2 { [b"SELECT", db.as_bytes()] } else { [b"X", &value] };
                encode_command(&mut command, words.iter());
                match kind {
                    0 => {
                        Note::Local.encode(&mut file);
                        file.append(&mut command);
                        Note::Shared.encode(&mut file);
                    }
                    3 => marks::encode_aside(&command, &mut file),
                    _ => file.extend_from_slice(&command),
                }
                place.db = if kind == 1 { value.len() as u32 } else { place.db };
                stream.append(&mut command);
                ends.push(stream.len());
            }
            place.offset = place.offset + stream.len();
            prop_assert_eq!(read(&file).unwrap(), (stream.clone(), Some((Run(5), place))));
            if let Ok((part, _)) = read(&file[..cut.index(file.len())]) {
                prop_assert!(stream.starts_with(&part) && ends.contains(&part.len()));
            }
        }
    }
}
