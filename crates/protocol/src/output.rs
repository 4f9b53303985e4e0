//! A [`Reply`] on its way to a socket.

use std::io::IoSlice;

use bytes::Buf;

use crate::Reply;

/// Reads a [`Reply`] as alternating pieces: its own bytes, a spliced value, its own bytes, and so on.
#[derive(Debug, Default)]
pub struct Output {
    reply: Reply,
    piece: usize,
    offset: usize,
    remaining: usize,
}

impl Output {
    pub fn new(reply: Reply) -> Self {
        let piece = usize::from(reply.splices.first().is_some_and(|(offset, _)| *offset == 0));
        Self { remaining: reply.len(), reply, piece, offset: 0 }
    }

    /// The emptied buffer, for reuse.
    pub fn recycle(mut self) -> Reply {
        self.reply.clear();
        self.reply
    }

    #[inline]
    fn piece(&self, piece: usize) -> Option<&[u8]> {
        let Reply { bytes, splices, .. } = &self.reply;
        let index = piece / 2;
        if piece % 2 == 1 {
            return splices.get(index).map(|(_, value)| &value[..]);
        }
        let start = if index == 0 { 0 } else { splices.get(index - 1)?.0 };
        Some(&bytes[start..splices.get(index).map_or(bytes.len(), |(end, _)| *end)])
    }
}

impl Buf for Output {
    #[inline]
    fn remaining(&self) -> usize {
        self.remaining
    }

    #[inline]
    fn chunk(&self) -> &[u8] {
        self.piece(self.piece).map_or(&[], |piece| &piece[self.offset..])
    }

    fn chunks_vectored<'a>(&'a self, slices: &mut [IoSlice<'a>]) -> usize {
        let later = (self.piece + 1..).map_while(|piece| self.piece(piece));
        let pieces = std::iter::once(self.chunk()).chain(later).filter(|piece| !piece.is_empty());
        slices.iter_mut().zip(pieces).map(|(slice, piece)| *slice = IoSlice::new(piece)).count()
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        self.remaining -= count;
        self.offset += count;
        while let Some(piece) = self.piece(self.piece).filter(|piece| self.offset >= piece.len()) {
            self.offset -= piece.len();
            self.piece += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::LARGE;

    proptest! {
        #[test]
        fn short_writes_send_the_same_bytes(
            lens in proptest::collection::vec(LARGE - 3..LARGE + 3, 0..5),
            step in 1000..3 * LARGE,
        ) {
            let (mut reply, mut copied) = (Reply::default(), Reply::default());
            for len in lens {
                reply.raw_shared(vec![b'+'; len % 7 + 1].into());
                copied.raw(&vec![b'+'; len % 7 + 1]);
                reply.shared(vec![len as u8; len].into());
                copied.bulk(vec![len as u8; len]);
            }
            let (mut output, mut sent) = (Output::new(reply), Vec::new());
            while output.has_remaining() {
                let mut slices = [IoSlice::new(&[]); 3];
                let count = output.chunks_vectored(&mut slices);
                let mut written = slices[..count].iter().map(|s| &s[..]).collect::<Vec<_>>().concat();
                written.truncate(step);
                output.advance(written.len());
                sent.append(&mut written);
            }
            prop_assert_eq!(sent, copied.contiguous());
        }
    }
}
