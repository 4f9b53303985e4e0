//! The arguments of one command, as a view into the buffer that they arrived in.

use bytes::Bytes;

use crate::LARGE;

/// Where one argument lies: a range of the input, or a buffer of its own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    start: u32,
    len: u32,
}

impl Span {
    const DETACHED: u32 = u32::MAX;

    /// `None` when the range lies further into the input than a span can say.
    #[inline]
    pub(crate) fn range(start: usize, len: usize) -> Option<Self> {
        (start + len < Self::DETACHED as usize)
            .then_some(Self { start: start as u32, len: len as u32 })
    }

    pub(crate) fn detach(bytes: Bytes, detached: &mut Vec<Bytes>) -> Self {
        detached.push(bytes);
        Self { start: (detached.len() - 1) as u32, len: Self::DETACHED }
    }
}

/// A command's name and arguments.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    pub(crate) input: &'a [u8],
    pub(crate) spans: &'a [Span],
    pub(crate) detached: &'a [Bytes],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| self.resolve(*span))
    }

    /// The argument's own buffer, if it has one, so that it can be kept without a copy.
    #[inline]
    pub fn shared(&self, index: usize) -> Option<&'a Bytes> {
        let span = self.spans.get(index)?;
        (span.len == Span::DETACHED).then(|| &self.detached[span.start as usize])
    }

    pub fn iter(
        &self,
    ) -> impl ExactSizeIterator<Item = &'a [u8]> + DoubleEndedIterator + Clone + use<'a> {
        let args = *self;
        self.spans.iter().map(move |span| args.resolve(*span))
    }

    #[inline]
    fn resolve(&self, span: Span) -> &'a [u8] {
        let start = span.start as usize;
        if span.len == Span::DETACHED {
            &self.detached[start]
        } else {
            &self.input[start..start + span.len as usize]
        }
    }
}

/// Arguments that outlive their connection's buffer, or that never came from one.
#[derive(Clone, Debug, Default)]
pub struct OwnedArgs {
    input: Vec<u8>,
    spans: Vec<Span>,
    detached: Vec<Bytes>,
}

impl OwnedArgs {
    pub fn push(&mut self, arg: &[u8]) {
        let span = match Span::range(self.input.len(), arg.len()) {
            Some(span) if arg.len() < LARGE => {
                self.input.extend_from_slice(arg);
                span
            }
            _ => Span::detach(Bytes::copy_from_slice(arg), &mut self.detached),
        };
        self.spans.push(span);
    }

    /// Empties the list and keeps its buffers.
    pub fn clear(&mut self) {
        self.input.clear();
        self.spans.clear();
        self.detached.clear();
    }

    #[inline]
    pub fn as_args(&self) -> Args<'_> {
        Args { input: &self.input, spans: &self.spans, detached: &self.detached }
    }

    pub fn heap_size(&self) -> usize {
        self.input.capacity()
            + self.spans.capacity() * size_of::<Span>()
            + self.detached.iter().map(Bytes::len).sum::<usize>()
    }
}

impl From<Args<'_>> for OwnedArgs {
    fn from(args: Args<'_>) -> Self {
        let mut owned = Self::default();
        for (index, arg) in args.iter().enumerate() {
            match args.shared(index) {
                Some(bytes) => owned.spans.push(Span::detach(bytes.clone(), &mut owned.detached)),
                None => owned.push(arg),
            }
        }
        owned
    }
}

impl<A: AsRef<[u8]>> FromIterator<A> for OwnedArgs {
    fn from_iter<I: IntoIterator<Item = A>>(args: I) -> Self {
        let mut owned = Self::default();
        args.into_iter().for_each(|arg| owned.push(arg.as_ref()));
        owned
    }
}
