//! What a process of a cluster needs from the system.

use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;

/// A path to the file that this process runs. On Linux it holds even once that file has been replaced.
pub fn own_executable() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

/// What `uname -sm` prints on this machine.
pub fn system_and_processor() -> String {
    let names = rustix::system::uname();
    format!("{} {}", names.sysname().to_string_lossy(), names.machine().to_string_lossy())
}

/// Asks for a pipe's buffer to be large, so that its two ends take turns less often.
pub fn widen_pipe(pipe: impl AsFd) {
    // 1 MiB is the most that Linux allows by default.
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
    #[cfg(not(target_os = "linux"))]
    let _ = pipe;
}

/// Waits at most so long until reading would not block, and tells whether it would not.
pub fn wait_until_readable(pipe: impl AsFd, timeout: Duration) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};
    let timeout = timeout.try_into().ok();
    match poll(&mut [PollFd::new(&pipe, PollFlags::IN)], timeout.as_ref()) {
        Ok(ready) => ready > 0,
        // Reading will report any lasting error.
        Err(error) => error != rustix::io::Errno::INTR,
    }
}

/// Whether this process was started with a signal ignored, as far as the system tells.
pub fn ignores(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| (mask >> (signal - 1)) & 1 == 1)
}

/// A timer that has the kernel kill this process, unless [`DeadMansSwitch::hold`] is called in time. It works
/// even on a process that is stopped or stuck, on a host that nobody can reach.
///
/// It does nothing outside Linux.
#[derive(Debug)]
pub struct DeadMansSwitch {
    #[cfg(target_os = "linux")]
    timer: Option<libc::timer_t>,
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
impl DeadMansSwitch {
    /// A switch that is not yet armed.
    pub fn create() -> Self {
        let mut timer = std::ptr::null_mut();
        // SAFETY: `sigevent` is plain data for which zeros are valid, and both pointers are to locals.
        let created = unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            event.sigev_notify = libc::SIGEV_SIGNAL;
            event.sigev_signo = libc::SIGKILL;
            libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer)
        };
        Self { timer: (created == 0).then_some(timer) }
    }

    /// Puts the kill off until `delay` from now, in whole seconds.
    pub fn hold(&self, delay: Duration) {
        let Some(timer) = self.timer else { return };
        // SAFETY: `itimerspec` is plain data for which zeros are valid, and the timer is never deleted.
        unsafe {
            let mut time: libc::itimerspec = std::mem::zeroed();
            time.it_value.tv_sec = delay.as_secs().clamp(1, i32::MAX as u64) as _;
            libc::timer_settime(timer, 0, &time, std::ptr::null_mut());
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl DeadMansSwitch {
    /// A switch that is not yet armed.
    pub fn create() -> Self {
        Self {}
    }

    /// Does nothing on this system.
    pub fn hold(&self, _delay: Duration) {}
}
