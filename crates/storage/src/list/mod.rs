//! The List value type.

#[derive(Clone, Default)]
pub struct List {}

impl List {
    pub fn len(&self) -> usize {
        0
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that OBJECT ENCODING gives.
    pub fn encoding(&self) -> &'static str {
        "listpack"
    }

    /// Heap bytes held, estimated from `samples` elements or chunks, or from all when it is 0.
    pub fn heap_size(&self, _samples: usize) -> usize {
        0
    }
}
