//! What a connection between nodes needs beyond the standard library.

use std::io;
use std::os::fd::AsFd;

/// Appends what one read gives, up to the buffer's capacity. Unlike [`io::Read`], it needs no zeroed memory.
pub fn read_into_spare(socket: impl AsFd, buffer: &mut Vec<u8>) -> io::Result<usize> {
    Ok(rustix::io::read(socket, rustix::buffer::spare_capacity(buffer))?)
}

/// Whether bytes that were written to a TCP socket still wait to be sent. Other systems than Linux tell that only
/// once the socket's buffer is full.
#[allow(unsafe_code)]
pub fn has_backlog(socket: impl AsFd) -> bool {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    #[cfg(target_os = "linux")]
    {
        use std::os::fd::AsRawFd;
        let mut unsent: libc::c_int = 0;
        // SAFETY: the descriptor is borrowed, and this request writes one `int` through the pointer.
        let status = unsafe { libc::ioctl(socket.as_fd().as_raw_fd(), libc::SIOCOUTQNSD as _, &mut unsent) };
        if status == 0 {
            return unsent > 0;
        }
    }
    poll(&mut [PollFd::new(&socket, PollFlags::OUT)], Some(&Timespec::default()))
        .is_ok_and(|ready| ready == 0)
}
