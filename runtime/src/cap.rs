//! A process's cap on memory, and what the program itself takes of it.

pub(crate) const MIB: u64 = 1 << 20;

/// The program's own code and data, and what the allocator keeps. A debug build has more code. How much of that is
/// resident varies by some MiB with how the system has cached the program's file.
pub(crate) const PROCESS_BYTES: u64 = if cfg!(debug_assertions) { 23 * MIB } else { 14 * MIB };
/// Taken for the free memory where the system does not tell it.
const ASSUMED_FREE_BYTES: u64 = 2048 * MIB;

/// The most memory that a process can plan for under `ulimit -v`. That is two thirds of the address
/// space left, because more is reserved than is ever resident.
pub(crate) fn most_memory() -> u64 {
    spilljoin_platform::address_space_left().map_or(u64::MAX, |left| left / 3 * 2)
}

/// Half of the memory that is free, divided among the processes on this machine.
pub fn default_memory(processes: usize) -> u64 {
    let free = spilljoin_platform::available_memory().unwrap_or(ASSUMED_FREE_BYTES);
    most_memory().min(free / 2 / processes as u64)
}
