//! Walking a table: its size, and its entries in a repeatable order.
//!
//! LuaJIT's own order changes from run to run, but scripts compare and hash what they encode, so
//! equal tables must give equal bytes. Numbers come first, ascending. Strings follow by their slot
//! in a Lua 5.1 table of this size, which is also Redis's order when no two keys share a slot.

use crate::vm::{Frame, Raised, Slot, Value};

#[derive(PartialEq, PartialOrd)]
enum Rank {
    Number(f64),
    String { slot: usize, hash: u32 },
    Other,
}

impl Frame<'_> {
    pub(crate) fn count_entries(&mut self, table: Slot) -> usize {
        let mut count = 0;
        self.push_nil();
        while self.next(table).is_some() {
            count += 1;
            self.pop(1);
        }
        count
    }

    /// The number of elements before the first nil.
    pub(crate) fn list_length(&mut self, table: Slot) -> usize {
        let mut length = 0;
        loop {
            let element = self.push_element(table, length + 1);
            let ended = self.value(element).is_nil();
            self.pop(1);
            if ended {
                return length;
            }
            length += 1;
        }
    }

    /// Calls `visit` with the slots of each key and its value.
    pub(crate) fn for_each_entry(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<(), Raised>,
    ) -> Result<(), Raised> {
        let (keys, order) = self.push_ranked_keys(table);
        for index in order {
            let key = self.push_element(keys, index as usize);
            self.push_copy(key);
            let value = self.get(table);
            visit(self, key, value)?;
            self.pop(2);
        }
        self.pop(1);
        Ok(())
    }

    /// Pushes a list of the keys, and gives its indexes in order. Each level of a nested walk holds
    /// these outside the heap, so they are kept smaller than the list, which is counted.
    fn push_ranked_keys(&mut self, table: Slot) -> (Slot, Vec<u32>) {
        let count = self.count_entries(table);
        let keys = self.push_table(count, 0);
        let mut order = Vec::with_capacity(count);
        self.push_nil();
        while let Some((key, _)) = self.next(table) {
            let rank = match self.value(key) {
                Value::Number(number) => Rank::Number(number),
                Value::String(bytes) => {
                    let hash = lua_51_hash(bytes);
                    Rank::String { slot: hash as usize % count.next_power_of_two(), hash }
                }
                _ => Rank::Other,
            };
            order.push((rank, order.len() + 1));
            self.pop(1);
            self.push_copy(key);
            self.set_element(keys, order.len());
        }
        order.sort_unstable_by(|a, b| a.partial_cmp(b).expect("a key is never NaN"));
        (keys, order.iter().map(|&(_, index)| index as u32).collect())
    }
}

fn lua_51_hash(bytes: &[u8]) -> u32 {
    bytes.iter().rfold(bytes.len() as u32, |hash, &byte| {
        hash ^ (hash << 5).wrapping_add(hash >> 2).wrapping_add(byte.into())
    })
}
