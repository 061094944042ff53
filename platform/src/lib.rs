//! The calls that depend on the kind of Unix or the processor, and all the `unsafe` code. Each has a
//! fallback for systems other than Linux.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod cpu;
mod files;
mod memory;
mod page_cache;
mod pending;
mod process;
mod sockets;
mod start_up;
mod sync;
mod vectors;

pub use cpu::{CACHE_LINE, prefetch};
pub use files::{
    check_close, default_spill_dir, free_disk_bytes, names_a_descriptor, open_file_limit, path_for_others,
    release_range, scratch_file, set_direct_io, sync_file_system, sync_to_disk,
};
pub use memory::{
    Arena, address_space_left, available_memory, peak_resident_bytes, return_freed_memory, tune_allocator,
};
pub use pending::PendingFile;
pub use process::{
    DeadMansSwitch, ignores, own_executable, system_and_processor, wait_until_readable, widen_pipe,
};
pub use sockets::{has_backlog, read_into_spare};
pub use start_up::{release_code_pages, release_loader_pages};
pub use sync::lock;
pub use vectors::Vectors;
