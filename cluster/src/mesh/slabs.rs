//! The network buffers that timely is given in place of its own, which have a mebibyte each.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use spilljoin_platform::{Arena, lock};
use timely::communication::allocator::zero_copy::bytes_slab::BytesRefill;

type Memory = Box<dyn DerefMut<Target = [u8]> + Send>;
type Pool = Arc<Mutex<Vec<Memory>>>;

/// Gives timely slabs of `bytes`, whatever it asks for. No message may be longer than that.
///
/// All connections share one pool. Timely would otherwise keep every buffer that a burst made one of them
/// take, and so would the allocator, once for each of the network's threads.
pub(crate) fn pooled_slabs(bytes: usize) -> BytesRefill {
    let pool = Pool::default();
    let logic = move |_| {
        let memory = lock(&pool).pop().unwrap_or_else(|| allocate(bytes));
        Box::new(Slab { memory: Some(memory), pool: Arc::clone(&pool) }) as Memory
    };
    BytesRefill { logic: Arc::new(logic), limit: Some(0) }
}

fn allocate(bytes: usize) -> Memory {
    Arena::with_small_pages(bytes)
        .map_or_else(|_| Box::new(vec![0u8; bytes]) as _, |arena| Box::new(arena) as _)
}

struct Slab {
    /// Present until it is dropped.
    memory: Option<Memory>,
    pool: Pool,
}

impl Deref for Slab {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.memory.as_ref().map_or(&[], |memory| memory)
    }
}

impl DerefMut for Slab {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.memory.as_mut().map_or(&mut [], |memory| memory)
    }
}

impl Drop for Slab {
    fn drop(&mut self) {
        lock(&self.pool).extend(self.memory.take());
    }
}
