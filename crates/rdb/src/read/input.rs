//! Reads RDB's lengths and strings from any source, and keeps the checksum of what it has read.

use std::io::{ErrorKind, Read};

use crc_fast::Digest;

use crate::error::Problem;
use crate::format::{Checksum, prefix};
use crate::lzf;

/// The source is read only when more bytes are needed, so a socket may go quiet after the data.
pub(crate) struct Input<'a> {
    source: Box<dyn Read + Send + 'a>,
    buffer: Vec<u8>,
    /// `buffer[next..filled]` has not been taken yet.
    next: usize,
    filled: usize,
    /// The count and the checksum of the bytes before those in `buffer`.
    retired: u64,
    digest: Option<Digest>,
    compressed: Vec<u8>,
}

impl<'a> Input<'a> {
    pub(crate) fn new(
        source: impl Read + Send + 'a,
        buffer_size: usize,
        checksum: Checksum,
    ) -> Self {
        Self {
            source: Box::new(source),
            buffer: vec![0; buffer_size.max(1)],
            next: 0,
            filled: 0,
            retired: 0,
            digest: checksum.digest(),
            compressed: Vec::new(),
        }
    }

    pub(crate) fn offset(&self) -> u64 {
        self.retired + self.next as u64
    }

    /// The checksum of the bytes taken so far.
    pub(super) fn checksum(&self) -> Option<u64> {
        let mut digest = self.digest?;
        digest.update(&self.buffer[..self.next]);
        Some(digest.finalize())
    }

    /// What was read from the source and not taken.
    pub(super) fn surplus(&self) -> &[u8] {
        &self.buffer[self.next..self.filled]
    }

    #[cold]
    fn refill(&mut self) -> Result<(), Problem> {
        if let Some(digest) = &mut self.digest {
            digest.update(&self.buffer[..self.filled]);
        }
        self.retired += self.filled as u64;
        (self.next, self.filled) = (0, 0);
        while self.filled == 0 {
            match self.source.read(&mut self.buffer) {
                Ok(0) => return Err(Problem::Truncated),
                Ok(len) => self.filled = len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8, Problem> {
        if self.next == self.filled {
            self.refill()?;
        }
        self.next += 1;
        Ok(self.buffer[self.next - 1])
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Problem> {
        if let Some(&bytes) = self.surplus().first_chunk() {
            self.next += N;
            return Ok(bytes);
        }
        let mut bytes = [0; N];
        for byte in &mut bytes {
            *byte = self.byte()?;
        }
        Ok(bytes)
    }

    /// Replaces `bytes` with the next `len` bytes. It grows as they arrive, not on `len`'s word.
    pub(super) fn bytes_into(&mut self, mut len: u64, bytes: &mut Vec<u8>) -> Result<(), Problem> {
        bytes.clear();
        loop {
            let step = len.min(self.surplus().len() as u64) as usize;
            bytes.extend_from_slice(&self.surplus()[..step]);
            self.next += step;
            len -= step as u64;
            if len == 0 {
                return Ok(());
            }
            self.refill()?;
        }
    }

    pub(super) fn length(&mut self) -> Result<u64, Problem> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline]
    fn length_from(&mut self, first: u8) -> Result<u64, Problem> {
        match first {
            0x00..=0x3f => Ok(first.into()),
            0x40..=0x7f => Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into()),
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Problem::Corrupt("a length has an unknown encoding")),
        }
    }

    pub(super) fn millis(&mut self) -> Result<i64, Problem> {
        self.array().map(i64::from_le_bytes)
    }

    /// Replaces `text` with the next string.
    pub(super) fn string_into(&mut self, text: &mut Vec<u8>) -> Result<(), Problem> {
        let number = match self.byte()? {
            prefix::INT_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INT_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INT_32 => i32::from_le_bytes(self.array()?),
            prefix::COMPRESSED => return self.decompress_into(text),
            first => {
                let len = self.length_from(first)?;
                return self.bytes_into(len, text);
            }
        };
        text.clear();
        text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        Ok(())
    }

    pub(crate) fn string(&mut self) -> Result<Vec<u8>, Problem> {
        let mut text = Vec::new();
        self.string_into(&mut text)?;
        Ok(text)
    }

    fn decompress_into(&mut self, text: &mut Vec<u8>) -> Result<(), Problem> {
        let (compressed_len, len) = (self.length()?, self.length()?);
        let mut compressed = std::mem::take(&mut self.compressed);
        self.bytes_into(compressed_len, &mut compressed)?;
        lzf::decompress(&compressed, len, text)?;
        if compressed.len() <= self.buffer.len() {
            self.compressed = compressed;
        }
        Ok(())
    }
}
