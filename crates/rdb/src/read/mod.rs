//! Reads an RDB file record by record.

mod added;
pub(super) mod input;
mod runs;
mod stream;
mod texts;
pub(super) mod value;

use std::io::Read;

use ochre_storage::access::{Access, Tracking};
use ochre_storage::{Entry, UnixMillis};

use self::input::Input;
pub use self::value::Limits;
use self::value::ValueReader;
use super::error::{Error, Problem};
use super::format::{ACTIVE_TIMES_AUX, Checksum, Version, opcode};

const BUFFER_SIZE: usize = 128 << 10;

/// Database numbers are as the file has them, so the caller must check their range.
pub enum Record {
    /// A fact about the file or the server that wrote it.
    Aux {
        name: Vec<u8>,
        value: Vec<u8>,
    },
    /// The source of a function library.
    Library(Vec<u8>),
    /// How many keys a database claims to have.
    SizeHint {
        db: u64,
        keys: u64,
    },
    Key {
        db: u64,
        entry: Entry,
        usage: Usage,
    },
    /// A collection without elements, which old servers sometimes saved. It holds no data.
    EmptyKey,
}

/// What the file says about how a key was used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Unknown,
    IdleSeconds(u64),
    Frequency(u8),
}

impl Usage {
    /// The record of use for a key that is loaded now. What `tracking` has no place for is ignored.
    pub fn access(self, tracking: Tracking, now: UnixMillis) -> Access {
        match (self, tracking) {
            (Self::IdleSeconds(seconds), Tracking::Recency) => {
                Access::idle_for(seconds.saturating_mul(1000), now)
            }
            (Self::Frequency(count), Tracking::Frequency { .. }) => {
                Access::with_frequency(count, now)
            }
            _ => tracking.first(now),
        }
    }
}

pub struct Reader<'a> {
    input: Input<'a>,
    version: Version,
    values: ValueReader,
    db: u64,
    key: Vec<u8>,
    in_value: bool,
}

impl<'a> Reader<'a> {
    /// Reads the header. `source` needs no buffer of its own.
    pub fn new(
        source: impl Read + Send + 'a,
        limits: Limits,
        checksum: Checksum,
    ) -> Result<Self, Error> {
        let mut input = Input::new(source, BUFFER_SIZE, checksum);
        let version = input
            .array()
            .and_then(|header| Version::from_header(&header).ok_or(Problem::NotRdb))
            .map_err(|problem| Error { offset: 0, key: None, problem })?;
        let values = ValueReader::new(version, limits);
        Ok(Self { input, version, values, db: 0, key: Vec::new(), in_value: false })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// How many bytes the records so far took.
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    /// What was read from the source beyond [`offset`](Self::offset).
    pub fn surplus(&self) -> &[u8] {
        self.input.surplus()
    }

    /// The next record, or `None` once the end has been read and the checksum agrees.
    pub fn next_record(&mut self) -> Result<Option<Record>, Error> {
        self.read_record().map_err(|problem| Error {
            offset: self.offset(),
            key: self.in_value.then(|| self.key.as_slice().into()),
            problem,
        })
    }

    fn read_record(&mut self) -> Result<Option<Record>, Problem> {
        let (mut deadline, mut usage, mut active_times) = (None, Usage::Unknown, Vec::new());
        let input = &mut self.input;
        let record = loop {
            match input.byte()? {
                code @ ..opcode::FIRST => {
                    break self.read_key(code, deadline, usage, &active_times)?;
                }
                opcode::EXPIRY_MILLIS => deadline = Some(UnixMillis(input.millis()?)),
                opcode::EXPIRY_SECONDS => {
                    let seconds = i32::from_le_bytes(input.array()?);
                    deadline = Some(UnixMillis(i64::from(seconds) * 1000));
                }
                opcode::IDLE => usage = Usage::IdleSeconds(input.length()?),
                opcode::FREQUENCY => usage = Usage::Frequency(input.byte()?),
                _ if deadline.is_some() || usage != Usage::Unknown => {
                    return Err(Problem::Corrupt("a key is missing after its expiry or usage"));
                }
                opcode::SELECT_DB => self.db = input.length()?,
                opcode::RESIZE_DB => {
                    let (keys, _with_expiry) = (input.length()?, input.length()?);
                    break Record::SizeHint { db: self.db, keys };
                }
                opcode::SLOT_INFO => (0..3).try_for_each(|_| input.length().map(drop))?,
                opcode::AUX => match (input.string()?, input.string()?) {
                    (name, value) if name == ACTIVE_TIMES_AUX => active_times = value,
                    (name, value) => break Record::Aux { name, value },
                },
                opcode::FUNCTION => break Record::Library(input.string()?),
                opcode::END => return self.read_checksum().map(|()| None),
                opcode::PRERELEASE_FUNCTION => return Err(Problem::PrereleaseFunction),
                opcode::MODULE_AUX => return Err(Problem::module(input.length()?)),
                unknown => return Err(Problem::UnknownOpcode(unknown)),
            }
        };
        Ok(Some(record))
    }

    fn read_key(
        &mut self,
        code: u8,
        deadline: Option<UnixMillis>,
        usage: Usage,
        active_times: &[u8],
    ) -> Result<Record, Problem> {
        self.input.string_into(&mut self.key)?;
        self.in_value = true;
        let record = match self.values.read(&mut self.input, code, active_times) {
            Ok(value) => {
                Record::Key { db: self.db, entry: value.into_entry(&self.key, deadline), usage }
            }
            Err(Problem::EmptyCollection) => Record::EmptyKey,
            Err(problem) => return Err(problem),
        };
        self.in_value = false;
        Ok(record)
    }

    fn read_checksum(&mut self) -> Result<(), Problem> {
        if !self.version.has_checksum() {
            return Ok(());
        }
        let computed = self.input.checksum();
        match u64::from_le_bytes(self.input.array()?) {
            0 => Ok(()),
            stored if computed.is_none_or(|computed| computed == stored) => Ok(()),
            _ => Err(Problem::Checksum),
        }
    }
}
