//! The stack, tables and the allocator, checked against plain Rust collections.

use std::collections::BTreeMap;
use std::rc::Rc;

use proptest::prelude::*;

use super::*;
use crate::host::Isolated;

#[derive(Clone, Debug)]
enum Step {
    Push(Vec<u8>),
    Copy(prop::sample::Index),
    Pop,
    Store(u8),
    Fetch(u8),
    AnchorAndRecall,
    Collect,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => prop::collection::vec(any::<u8>(), 0..100).prop_map(Step::Push),
        2 => any::<prop::sample::Index>().prop_map(Step::Copy),
        1 => Just(Step::Pop),
        2 => (0..8u8).prop_map(Step::Store),
        2 => (0..8u8).prop_map(Step::Fetch),
        1 => Just(Step::AnchorAndRecall),
        1 => Just(Step::Collect),
    ]
}

fn new_vm() -> Vm {
    Vm::new(|_| Ok(()))
}

/// The table is in the first slot, and the model's stack follows it.
fn check_steps(frame: &mut Frame<'_>, steps: Vec<Step>) {
    let table = frame.push_table(0, 0);
    let (mut stack, mut fields) = (Vec::<Option<Vec<u8>>>::new(), BTreeMap::new());
    for step in steps {
        match step {
            Step::Push(bytes) => {
                frame.push_string(&bytes);
                stack.push(Some(bytes));
            }
            Step::Fetch(key) => {
                frame.push_field(table, &key.to_string());
                stack.push(fields.get(&key).cloned().flatten());
            }
            Step::Collect => frame.collect_garbage(),
            _ if stack.is_empty() => {}
            Step::Copy(index) => {
                let index = index.index(stack.len());
                frame.push_copy(Slot::argument(index + 2));
                stack.push(stack[index].clone());
            }
            Step::Pop => {
                frame.pop(1);
                stack.pop();
            }
            Step::Store(key) => {
                frame.set_field(table, &key.to_string());
                fields.insert(key, stack.pop().flatten());
            }
            Step::AnchorAndRecall => {
                let anchor = frame.anchor();
                frame.collect_garbage();
                frame.push_anchored(anchor);
                frame.release(anchor);
            }
        }
    }
    assert_eq!(frame.pushed(), stack.len() + 1);
    for (index, expected) in stack.iter().enumerate() {
        assert_eq!(frame.string(Slot::argument(index + 2)), expected.as_deref());
    }
    assert_eq!(frame.count_entries(table), fields.values().flatten().count());
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn the_stack_behaves_like_a_vector(steps in prop::collection::vec(step(), 0..200)) {
        let outcome = new_vm().enter(&mut Isolated::default(), |frame| {
            check_steps(frame, steps);
            Ok(())
        });
        prop_assert!(outcome.is_ok());
    }

    #[test]
    fn a_refused_allocation_unwinds_cleanly(room in 0..100_000usize, size in 1..5000usize) {
        let mut vm = new_vm();
        let limit = vm.memory().used() + room;
        vm.memory().set_limit(limit);
        let witness = Rc::new(());
        let outcome = vm.enter(&mut Isolated::default(), |frame| {
            let _held = witness.clone();
            for serial in 0..=2 * limit {
                frame.push_string(format!("{serial:size$}"));
            }
            Ok(())
        });
        prop_assert_eq!(outcome.unwrap_err().0, "not enough memory");
        prop_assert_eq!(Rc::strong_count(&witness), 1);
        prop_assert!(vm.memory().used() <= 2 * limit);
        vm.memory().set_limit(usize::MAX);
        prop_assert_eq!(vm.enter(&mut Isolated::default(), |frame| Ok(frame.pushed())).unwrap(), 0);
    }
}
