//! Splits a file into commands and annotations, and tells a torn tail from damage.

use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::path::Path;

use ochre_disk::Disk;

use super::Problem;

const READ_SIZE: usize = 256 << 10;
const MAX_DIGITS: usize = 18;
/// How many places are tried in the search for a whole command inside an unfinished one.
const SUSPECTS: usize = 64;

/// Opens a file, and says whether it starts with RDB data.
pub fn open_file(disk: &dyn Disk, path: &Path) -> io::Result<(impl Read + Send + use<>, bool)> {
    let (mut file, mut start) = (disk.open(path)?, Vec::new());
    file.by_ref().take(6).read_to_end(&mut start)?;
    let is_rdb = start.starts_with(b"REDIS") || start.starts_with(b"VALKEY");
    Ok((Cursor::new(start).chain(file), is_rdb))
}

pub enum Record<'a> {
    /// In RESP, with at least a name.
    Command(&'a [u8]),
    /// A line that starts with `#`, without that and its line end.
    Annotation(&'a [u8]),
}

pub struct Reader<R> {
    source: R,
    buffer: Vec<u8>,
    /// Where the next record starts, in `buffer` and in the file.
    start: usize,
    offset: u64,
    whole: u64,
    in_transaction: bool,
}

enum Stop {
    /// The bytes end in the middle of a record.
    Short,
    Bad(usize, &'static str),
}

impl<R: Read> Reader<R> {
    /// The records start at `offset`. `ahead` is what has already been read from there on.
    pub fn new(source: R, offset: u64, ahead: Vec<u8>) -> Self {
        Self { source, buffer: ahead, start: 0, offset, whole: offset, in_transaction: false }
    }

    /// Where the next record starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Where the last whole command or transaction ends.
    pub fn whole(&self) -> u64 {
        self.whole
    }

    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, Problem> {
        let (len, name) = loop {
            match measure(&self.buffer[self.start..]) {
                Ok(record) => break record,
                Err(Stop::Short) if self.refill()? => {}
                Err(Stop::Short) => return self.end().map(|()| None),
                Err(Stop::Bad(at, reason)) => return Err(self.diagnose(at, reason)?),
            }
        };
        let bytes = &self.buffer[self.start..][..len];
        let is = |word: &[u8]| name.clone().is_some_and(|at| bytes[at].eq_ignore_ascii_case(word));
        let (opens, closes) = (is(b"multi"), is(b"exec") || is(b"discard"));
        if opens && self.in_transaction || closes && !self.in_transaction {
            return Err(self.damage(0, "MULTI and EXEC do not pair up"));
        }
        self.in_transaction ^= opens || closes;
        (self.start, self.offset) = (self.start + len, self.offset + len as u64);
        if !self.in_transaction {
            self.whole = self.offset;
        }
        Ok(Some(match name {
            Some(_) => Record::Command(bytes),
            None => Record::Annotation(bytes[1..].trim_ascii_end()),
        }))
    }

    /// Reads in proportion to what is there, so that no length is taken at its word.
    fn refill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let wanted = self.buffer.len().max(READ_SIZE);
        self.buffer.reserve_exact(wanted);
        Ok(self.source.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)? > 0)
    }

    fn damage(&self, at: usize, reason: &'static str) -> Problem {
        Problem::Damaged { offset: self.offset + at as u64, whole: self.whole, reason }
    }

    fn end(&self) -> Result<(), Problem> {
        match &self.buffer[self.start..] {
            [] if !self.in_transaction => Ok(()),
            // Cutting here would silently drop everything after one damaged digit.
            rest if ends_with_a_command(rest) => {
                Err(self.damage(0, "a length reaches past later commands and the end of the file"))
            }
            _ => Err(Problem::Torn { whole: self.whole }),
        }
    }

    /// A power cut can leave a file with its new size, but zeros in place of its last bytes.
    fn diagnose(&mut self, at: usize, reason: &'static str) -> io::Result<Problem> {
        self.start += at;
        while self.buffer[self.start..].iter().all(|byte| *byte == 0) {
            self.start = self.buffer.len();
            if !self.refill()? {
                return Ok(Problem::Torn { whole: self.whole });
            }
        }
        Ok(self.damage(at, reason))
    }
}

fn ends_with_a_command(bytes: &[u8]) -> bool {
    let starts = (2..bytes.len()).rev().filter(|at| bytes[at - 2..=*at] == *b"\r\n*");
    starts
        .take(SUSPECTS)
        .any(|at| measure(&bytes[at..]).is_ok_and(|(len, _)| at + len == bytes.len()))
}

/// The length of the first record, and where its name is if it is a command.
fn measure(bytes: &[u8]) -> Result<(usize, Option<Range<usize>>), Stop> {
    if bytes.first() == Some(&b'#') {
        return Ok((bytes.iter().position(|byte| *byte == b'\n').ok_or(Stop::Short)? + 1, None));
    }
    let (count, mut at) = number(bytes, 0, b'*', "a command or an annotation should start here")?;
    let mut name = None;
    for _ in 0..count {
        let (len, start) = number(bytes, at, b'$', "an argument should start here")?;
        let end = start.saturating_add(len);
        at = line_end(bytes, end)?;
        name.get_or_insert(start..end);
    }
    name.map(|name| (at, Some(name))).ok_or(Stop::Bad(0, "a command has no name"))
}

/// The number on the line at `at`, which starts with `mark`, and the start of the next line.
fn number(bytes: &[u8], at: usize, mark: u8, lack: &'static str) -> Result<(usize, usize), Stop> {
    if *bytes.get(at).ok_or(Stop::Short)? != mark {
        return Err(Stop::Bad(at, lack));
    }
    let rest = &bytes[at + 1..];
    let digits = rest.iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit()).count();
    let next = line_end(bytes, at + 1 + digits)?;
    if digits == 0 || digits > 1 && rest[0] == b'0' {
        return Err(Stop::Bad(at + 1, "a length is not a number"));
    }
    let value = rest[..digits].iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0'));
    Ok((usize::try_from(value).unwrap_or(usize::MAX), next))
}

fn line_end(bytes: &[u8], at: usize) -> Result<usize, Stop> {
    const MISSING: &str = "a line should end here";
    match bytes.get(at..).unwrap_or_default() {
        [b'\r', b'\n', ..] => Ok(at + 2),
        [] | [b'\r'] => Err(Stop::Short),
        [b'\r', ..] => Err(Stop::Bad(at + 1, MISSING)),
        _ => Err(Stop::Bad(at, MISSING)),
    }
}

#[cfg(test)]
mod tests {
    use ochre_protocol::encode_command;

    use super::*;

    /// A log, and the offsets at which it is whole.
    fn sample() -> (Vec<u8>, Vec<u64>) {
        let units: [&[&str]; 4] =
            [&["SET a 1"], &["#TS:1"], &["MULTI", "INCR b", "#note", "DEL a", "exec"], &["DEL b"]];
        let (mut log, mut ends) = (Vec::new(), vec![0]);
        for unit in units {
            for line in unit {
                if line.starts_with('#') {
                    log.extend(format!("{line}\r\n").bytes());
                } else {
                    encode_command(&mut log, line.split(' ').collect::<Vec<_>>().iter());
                }
            }
            ends.push(log.len() as u64);
        }
        (log, ends)
    }

    fn read(log: &[u8]) -> Result<u64, Problem> {
        let mut reader = Reader::new(log, 0, Vec::new());
        while reader.next_record()?.is_some() {}
        Ok(reader.whole())
    }

    #[test]
    fn a_cut_anywhere_goes_back_to_the_last_whole_unit() {
        let (log, ends) = sample();
        for (cut, zeros) in (0..=log.len()).flat_map(|cut| [(cut, 0), (cut, 40)]) {
            let expected = *ends.iter().rfind(|end| **end <= cut as u64).unwrap();
            match read(&[&log[..cut], &vec![0; zeros]].concat()) {
                Ok(whole) => assert_eq!((whole, whole, zeros), (expected, cut as u64, 0)),
                Err(Problem::Torn { whole }) => assert_eq!(whole, expected),
                Err(problem) => panic!("cut at {cut} with {zeros} zeros: {problem}"),
            }
        }
    }

    #[test]
    fn a_damaged_length_is_not_taken_for_a_torn_tail() {
        for length in ["999", "999999999999999999", "99999999999999999999999", "-1", "01"] {
            let start = format!("*2\r\n$3\r\nDEL\r\n${length}\r\na\r\n").into_bytes();
            let outcome = read(&[start, sample().0].concat());
            assert!(matches!(outcome, Err(Problem::Damaged { whole: 0, .. })), "{length}");
        }
    }

    #[test]
    fn a_changed_byte_never_costs_the_units_before_it() {
        let (log, ends) = sample();
        for (at, byte) in (0..log.len()).flat_map(|at| b"\0*$#9\r\n".map(|byte| (at, byte))) {
            let mut changed = log.clone();
            changed[at] = byte;
            let (Ok(whole) | Err(Problem::Torn { whole } | Problem::Damaged { whole, .. })) =
                read(&changed)
            else {
                panic!("only the content can be at fault");
            };
            assert!(whole >= *ends.iter().rfind(|end| **end <= at as u64).unwrap());
        }
    }
}
