//! Writes RDB's lengths and strings to any sink, and keeps the checksum of what it has written.

use std::io::{self, Write};

use crc_fast::Digest;

use super::Compression;
use crate::format::{Checksum, prefix};
use crate::lzf::Compressor;
use crate::packed::canonical_int;

const FLUSH_SIZE: usize = 256 << 10;
/// Shorter strings hardly ever get smaller.
const MIN_COMPRESSED: usize = 21;

/// Only strings and [`flush_if_full`](Self::flush_if_full) reach the sink, so a loop that writes
/// neither must call the latter.
pub(crate) struct Output<W> {
    sink: W,
    buffer: Vec<u8>,
    digest: Option<Digest>,
    compressor: Option<Box<Compressor>>,
}

impl<W: Write> Output<W> {
    pub(crate) fn new(sink: W, compression: Compression, checksum: Checksum) -> Self {
        let compressor = (compression == Compression::On).then(Box::default);
        Self { sink, buffer: Vec::new(), digest: checksum.digest(), compressor }
    }

    pub(crate) fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    /// For a few bytes of a fixed size.
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    pub(crate) fn millis(&mut self, time: i64) {
        self.raw(&time.to_le_bytes());
    }

    pub(crate) fn length(&mut self, len: u64) {
        match len {
            ..0x40 => self.byte(len as u8),
            0x40..0x4000 => self.raw(&(0x4000 | len as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => {
                self.byte(prefix::LENGTH_32);
                self.raw(&(len as u32).to_be_bytes());
            }
            _ => {
                self.byte(prefix::LENGTH_64);
                self.raw(&len.to_be_bytes());
            }
        }
    }

    pub(crate) fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    pub(crate) fn string(&mut self, text: &[u8]) -> io::Result<()> {
        if let Some(number) = canonical_int(text).and_then(|number| i32::try_from(number).ok()) {
            self.number(number);
            return self.flush_if_full();
        }
        if text.len() >= MIN_COMPRESSED && self.write_compressed(text)? {
            return Ok(());
        }
        self.count(text.len());
        self.bulk(text)
    }

    fn number(&mut self, number: i32) {
        let (prefix, width) = match number {
            -0x80..0x80 => (prefix::INT_8, 1),
            -0x8000..0x8000 => (prefix::INT_16, 2),
            _ => (prefix::INT_32, 4),
        };
        self.byte(prefix);
        self.raw(&number.to_le_bytes()[..width]);
    }

    /// Returns false, having written nothing, if compression is off or would not pay for its header.
    fn write_compressed(&mut self, text: &[u8]) -> io::Result<bool> {
        let Some(mut compressor) = self.compressor.take() else { return Ok(false) };
        let written = compressor.compress(text, text.len() - 4).map(|compressed| {
            self.byte(prefix::COMPRESSED);
            self.count(compressed.len());
            self.count(text.len());
            self.bulk(compressed)
        });
        self.compressor = Some(compressor);
        Ok(written.transpose()?.is_some())
    }

    fn bulk(&mut self, bytes: &[u8]) -> io::Result<()> {
        for chunk in bytes.chunks(FLUSH_SIZE) {
            self.raw(chunk);
            self.flush_if_full()?;
        }
        self.flush_if_full()
    }

    pub(crate) fn flush_if_full(&mut self) -> io::Result<()> {
        if self.buffer.len() >= FLUSH_SIZE { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Some(digest) = &mut self.digest {
            digest.update(&self.buffer);
        }
        self.sink.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Ends with the checksum, or with zeros, which readers take to mean that there is none.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        let checksum = self.digest.map_or(0, |digest| digest.finalize());
        self.sink.write_all(&checksum.to_le_bytes())?;
        self.sink.flush()?;
        Ok(self.sink)
    }
}
