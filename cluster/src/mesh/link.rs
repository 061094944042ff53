//! One connection between two nodes, as the stream that timely wants.
//!
//! It carries `records`, with heartbeats among them. Timely panics on any error, so a fault is reported
//! and the thread then waits for the launcher to end the process.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spilljoin_platform::lock;
use timely::communication::allocator::zero_copy::stream::Stream;

use super::handshake::Session;
use super::records::{
    BUFFERED_BYTES, COMPRESSED, DATA, END, HEARTBEAT, PLAIN_BYTES, RecordReader, RecordWriter,
};

/// Hears which peer has failed, and how.
pub(crate) type OnFault = Arc<dyn Fn(usize, String) + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Link(Arc<Inner>);

struct Inner {
    session: Option<Session>,
    sending: Mutex<Sending>,
    receiving: Mutex<RecordReader<BufReader<Socket>>>,
    peer: usize,
    on_fault: OnFault,
}

struct Sending {
    socket: Arc<TcpStream>,
    ended: bool,
    /// Whether data has been sent since the last look for a heartbeat.
    has_sent: bool,
    records: RecordWriter,
    /// Counts what all of the node's links have sent.
    sent_bytes: Arc<AtomicU64>,
}

impl Sending {
    /// Sends a record, unless the link has ended.
    fn send(&mut self, session: Option<&Session>, kind: u8, data: &[u8]) -> io::Result<()> {
        if self.ended {
            return Ok(());
        }
        self.ended = kind == END;
        self.has_sent = kind != HEARTBEAT;
        let length = self.records.write(&mut &*self.socket, session, kind, data)?;
        self.sent_bytes.fetch_add(length as u64, Relaxed);
        Ok(())
    }
}

/// Lets both directions share one descriptor.
struct Socket(Arc<TcpStream>);

impl Read for Socket {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        (&*self.0).read(into)
    }
}

impl Link {
    pub(super) fn new(
        socket: TcpStream,
        session: Option<Session>,
        peer: usize,
        timeout: Duration,
        on_fault: OnFault,
        sent_bytes: Arc<AtomicU64>,
    ) -> io::Result<Self> {
        socket.set_read_timeout(Some(timeout))?;
        let socket = Arc::new(socket);
        let reader = BufReader::with_capacity(256, Socket(Arc::clone(&socket)));
        let receiving = RecordReader::new(reader);
        let sending =
            Sending { socket, ended: false, has_sent: false, records: RecordWriter::new(), sent_bytes };
        Ok(Self(Arc::new(Inner {
            session,
            sending: sending.into(),
            receiving: receiving.into(),
            peer,
            on_fault,
        })))
    }

    /// Sends a heartbeat if the link has been idle. It never waits, so a link that is stuck silences no other.
    pub(super) fn beat(&self) {
        let Ok(mut sending) = self.0.sending.try_lock() else { return };
        if !std::mem::take(&mut sending.has_sent) && spilljoin_platform::is_writable(&*sending.socket) {
            // The thread that reads the link reports its faults.
            let _ = sending.send(self.0.session.as_ref(), HEARTBEAT, &[]);
        }
    }

    fn send(&self, kind: u8, data: &[u8]) -> io::Result<()> {
        lock(&self.0.sending).send(self.0.session.as_ref(), kind, data)
    }

    fn receive(&self, into: &mut [u8]) -> io::Result<usize> {
        lock(&self.0.receiving).read(self.0.session.as_ref(), into)
    }

    fn fail(&self, error: io::Error) -> ! {
        let why = match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => "it fell silent".into(),
            io::ErrorKind::UnexpectedEof => "it closed the connection".into(),
            _ => error.to_string(),
        };
        (self.0.on_fault)(self.0.peer, why);
        loop {
            std::thread::park();
        }
    }
}

impl Read for Link {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.receive(into) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.fail(error),
                received => return received,
            }
        }
    }
}

impl Write for Link {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        // While earlier bytes wait for the wire, compressing these delays nothing.
        let is_behind = spilljoin_platform::has_backlog(&*lock(&self.0.sending).socket);
        let is_buffered = is_behind || self.0.session.is_some();
        let data = &data[..data.len().min(if is_buffered { BUFFERED_BYTES } else { PLAIN_BYTES })];
        self.send(if is_behind { COMPRESSED } else { DATA }, data)
            .map_or_else(|error| self.fail(error), |_| Ok(data.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        lock(&self.0.sending).socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        self.send(END, &[]).map_or_else(|error| self.fail(error), |_| Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::super::handshake::{TAG, session_pair};
    use super::*;

    fn pair() -> (TcpStream, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        (TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0)
    }

    #[test]
    fn text_crosses_between_hosts_unreadable_and_a_changed_byte_is_a_fault() {
        let sessions = session_pair([1; 32]).unwrap();
        let (sent, mut tapped) = pair();
        let (mut relayed, received) = pair();
        let (faults, heard) = crossbeam_channel::unbounded();
        let on_fault: OnFault = Arc::new(move |_, why| _ = faults.send(why));
        let mut sockets = [sent, received].into_iter();
        let hour = Duration::from_secs(3600);
        let [mut sender, mut receiver] = sessions.map(|session| {
            Link::new(sockets.next().unwrap(), Some(session), 0, hour, on_fault.clone(), Arc::default())
                .unwrap()
        });
        sender.beat();
        let mut wire = vec![0; 4 + 1 + TAG];
        tapped.read_exact(&mut wire).unwrap();
        relayed.write_all(&wire).unwrap();

        let mut relay = |damage: u8| {
            sender.write_all(b"a secret row").unwrap();
            wire.resize(4 + 1 + 12 + TAG, 0);
            tapped.read_exact(&mut wire).unwrap();
            assert!(!wire.windows(6).any(|bytes| bytes == b"secret"));
            wire[8] ^= damage;
            relayed.write_all(&wire).unwrap();
        };
        let mut text = [0; 12];
        relay(0);
        receiver.read_exact(&mut text).unwrap();
        assert_eq!(&text, b"a secret row");
        relay(1);
        std::thread::spawn(move || receiver.read(&mut text));
        assert_eq!(heard.recv().unwrap(), "a message was tampered with");
    }
}
