//! A small HTTP server on loopback, which answers as a test says. It also stands between spilljoin and a real one.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// The path and the query.
    pub target: String,
    head: String,
}

pub enum Reply {
    /// A whole answer.
    Bytes(Vec<u8>),
    /// These bytes, after which the connection closes.
    Cut(Vec<u8>),
    /// These bytes, and then silence.
    Stall(Vec<u8>),
}

pub struct Server {
    pub port: u16,
    log: Arc<Mutex<Vec<Request>>>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// The bytes that it asks for.
    pub fn range(&self) -> Option<std::ops::Range<usize>> {
        let (first, last) = self.header("range")?.strip_prefix("bytes=")?.split_once('-')?;
        Some(first.parse().ok()?..last.parse::<usize>().ok()? + 1)
    }

    /// The id of the key that has signed it.
    pub fn signer(&self) -> Option<&str> {
        self.header("authorization")?.split_once("Credential=")?.1.split('/').next()
    }

    /// The range of a file that it asks for.
    pub fn ranged(&self, bytes: &[u8], tag: usize) -> Reply {
        let range = self.range().unwrap();
        let headers = format!(
            "ETag: \"{tag}\"\r\nContent-Range: bytes {}-{}/{}\r\n",
            range.start,
            range.end - 1,
            bytes.len()
        );
        Reply::new(206, &headers, &bytes[range])
    }

    pub fn is(&self, method: &str, words: &str) -> bool {
        self.method == method && self.target.contains(words)
    }

    /// Another server's answer, or nothing if that is gone.
    pub fn forward(&self, body: &[u8], port: u16) -> Reply {
        let exchange = || {
            let mut server = TcpStream::connect(("127.0.0.1", port))?;
            server.write_all(format!("{}Connection: close\r\n\r\n", self.head).as_bytes())?;
            server.write_all(body)?;
            let mut answer = Vec::new();
            server.read_to_end(&mut answer).map(|_| answer)
        };
        let Ok(mut answer) = exchange() else { return Reply::Cut(Vec::new()) };
        let close = b"Connection: close\r\n";
        if let Some(at) = answer.windows(close.len()).take(4096).position(|line| line == close) {
            answer.drain(at..at + close.len());
        }
        Reply::Bytes(answer)
    }
}

impl Reply {
    /// `headers` are whole lines.
    pub fn new(status: u16, headers: &str, body: &[u8]) -> Self {
        Reply::Bytes(
            [
                format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {}\r\n\r\n", body.len()).as_bytes(),
                body,
            ]
            .concat(),
        )
    }

    pub fn s3_error(status: u16, code: &str) -> Self {
        Self::new(
            status,
            "",
            format!("<?xml version=\"1.0\"?>\n<Error><Code>{code}</Code></Error>").as_bytes(),
        )
    }

    /// Only this share of it.
    pub fn cut(self, share: f64) -> Self {
        let (Reply::Bytes(mut bytes) | Reply::Cut(mut bytes) | Reply::Stall(mut bytes)) = self;
        bytes.truncate((bytes.len() as f64 * share) as usize);
        Reply::Cut(bytes)
    }
}

impl Server {
    /// `answer` gets each request with its body.
    pub fn start(answer: impl Fn(&Request, &[u8]) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), log: Arc::default() };
        let shared = Arc::new((answer, Arc::clone(&server.log)));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                std::thread::spawn(move || serve(&client, &shared.0, &shared.1));
            }
        });
        server
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// The requests since the last call.
    pub fn take_log(&self) -> Vec<Request> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

fn serve(
    mut client: &TcpStream,
    answer: impl Fn(&Request, &[u8]) -> Reply,
    log: &Mutex<Vec<Request>>,
) -> Option<()> {
    client.set_nodelay(true).ok()?;
    let mut input = BufReader::new(client);
    loop {
        let lines = input.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let head: String = lines.map(|line| line + "\r\n").collect();
        let mut words = head.split(' ').map(String::from);
        let request = Request { method: words.next()?, target: words.next()?, head: head.clone() };
        let mut body = vec![0; request.header("content-length").map_or(0, |length| length.parse().unwrap())];
        input.read_exact(&mut body).ok()?;
        log.lock().unwrap().push(request.clone());
        match answer(&request, &body) {
            Reply::Bytes(bytes) => client.write_all(&bytes).ok()?,
            Reply::Cut(bytes) => return client.write_all(&bytes).ok(),
            Reply::Stall(bytes) => {
                return client.write_all(&bytes).and_then(|()| input.read(&mut [0])).ok().map(drop);
            }
        }
    }
}
