//! The payloads of DUMP, RESTORE and FUNCTION DUMP: RDB data, then its version and a checksum.

use std::io;

use ochre_storage::{Entry, UnixMillis, Value};

use super::error::Problem;
use super::format::{ACTIVE_TIMES_AUX, Checksum, Version, WRITTEN_VERSION, checksum_of, opcode};
use super::read::Limits;
use super::read::input::Input;
use super::read::value::ValueReader;
use super::write::output::Output;
use super::write::{Compression, stream, value};

const BUFFER_SIZE: usize = 16 << 10;

/// Fails only for a value too large for the format.
pub fn dump(value: Value<'_>, compression: Compression) -> io::Result<Vec<u8>> {
    seal(compression, |out| {
        value::write(out, None, value)?;
        // Other servers stop reading at the end of the value.
        match value {
            Value::Stream(stream) => stream::write_active_times(out, stream),
            _ => Ok(()),
        }
    })
}

/// How many bytes the value takes in a file, without its type and key.
pub fn serialized_len(value: Value<'_>, compression: Compression) -> io::Result<usize> {
    struct Count(usize);

    impl io::Write for Count {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    const TYPE_AND_CHECKSUM: usize = 1 + size_of::<u64>();
    let mut out = Output::new(Count(0), compression, Checksum::Off);
    value::write(&mut out, None, value)?;
    Ok(out.finish()?.0 - TYPE_AND_CHECKSUM)
}

/// The payload of FUNCTION DUMP for libraries of these sources.
pub fn dump_libraries(
    sources: impl IntoIterator<Item: AsRef<[u8]>>,
    compression: Compression,
) -> io::Result<Vec<u8>> {
    seal(compression, |out| {
        sources.into_iter().try_for_each(|source| {
            out.byte(opcode::FUNCTION);
            out.string(source.as_ref())
        })
    })
}

fn seal(
    compression: Compression,
    write: impl FnOnce(&mut Output<Vec<u8>>) -> io::Result<()>,
) -> io::Result<Vec<u8>> {
    let mut out = Output::new(Vec::new(), compression, Checksum::On);
    write(&mut out)?;
    out.raw(&WRITTEN_VERSION.to_le_bytes());
    out.finish()
}

/// A payload with a footer. Nothing is known yet of its content.
#[derive(Clone, Copy)]
pub struct Payload<'a> {
    body: &'a [u8],
    version: Version,
}

impl<'a> Payload<'a> {
    /// `None` if there is no footer, or the checksum is wrong.
    pub fn open(bytes: &'a [u8], checksum: Checksum) -> Option<Self> {
        let (covered, stored) = bytes.split_last_chunk()?;
        let (body, version) = covered.split_last_chunk()?;
        let intact =
            checksum == Checksum::Off || checksum_of(covered) == u64::from_le_bytes(*stored);
        intact.then_some(Self { body, version: Version(u16::from_le_bytes(*version)) })
    }

    /// The value, under `key`.
    pub fn entry(
        self,
        key: &[u8],
        deadline: Option<UnixMillis>,
        limits: Limits,
    ) -> Result<Entry, Problem> {
        let mut values = ValueReader::new(self.version, limits);
        let mut read = |active_times: &[u8]| {
            let mut input = self.input();
            let code = input.byte()?;
            let entry = values.read(&mut input, code, active_times)?.into_entry(key, deadline);
            Ok::<_, Problem>((entry, input))
        };
        let (entry, mut rest) = read(&[])?;
        let has_active_times = matches!(rest.byte(), Ok(opcode::AUX))
            && rest.string().is_ok_and(|name| name == ACTIVE_TIMES_AUX);
        if !has_active_times {
            return Ok(entry);
        }
        drop(entry);
        Ok(read(&rest.string()?)?.0)
    }

    /// The source of each library in a payload of FUNCTION DUMP.
    pub fn libraries(self) -> Result<Vec<Vec<u8>>, Problem> {
        let (mut input, mut sources) = (self.input(), Vec::new());
        while input.offset() < self.body.len() as u64 {
            match input.byte()? {
                opcode::FUNCTION => sources.push(input.string()?),
                opcode::PRERELEASE_FUNCTION => return Err(Problem::PrereleaseFunction),
                other => return Err(Problem::UnknownOpcode(other)),
            }
        }
        Ok(sources)
    }

    fn input(self) -> Input<'a> {
        Input::new(self.body, self.body.len().min(BUFFER_SIZE), Checksum::Off)
    }
}
