//! The tables' atomics under loom, which cannot have millions of them. A cell is only an address,
//! and gets one of the model's atomics when it is first touched.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::atomic::Ordering;

type Modelled = Rc<loom::sync::atomic::AtomicU64>;

const MOST_TOUCHED: usize = 128;

// Loom's threads are coroutines on the test's own thread, so they share these.
thread_local! {
    static SPARE: RefCell<Vec<Modelled>> = RefCell::default();
    static TOUCHED: RefCell<HashMap<usize, Modelled>> = RefCell::default();
}

/// Starts an execution. Loom wants each atomic made before the threads that share it.
pub(crate) fn zero_all() {
    SPARE.set((0..MOST_TOUCHED).map(|_| Rc::default()).collect());
    TOUCHED.take();
}

fn modelled<T>(cell: &T) -> Modelled {
    let spare = || SPARE.with_borrow_mut(Vec::pop).expect("the model touches too many cells");
    let address = std::ptr::from_ref(cell).addr();
    TOUCHED.with_borrow_mut(|touched| touched.entry(address).or_insert_with(spare).clone())
}

macro_rules! cell {
    ($name:ident, $integer:ty) => {
        #[repr(transparent)]
        pub(crate) struct $name($integer);

        impl $name {
            pub(crate) fn load(&self, order: Ordering) -> $integer {
                modelled(self).load(order) as $integer
            }

            pub(crate) fn store(&self, value: $integer, order: Ordering) {
                modelled(self).store(value.into(), order);
            }
        }
    };
}

cell!(AtomicU16, u16);
cell!(AtomicU32, u32);
cell!(AtomicU64, u64);
