//! A MinIO server on loopback with one bucket, `lake`. The tests look into it with curl.

use std::net::TcpListener;
use std::process::{Child, Stdio};

use super::loopback::{Reply, Request, Server};
use crate::harness::{Dir, Ended, Rows, table, wait_until};

pub const KEY_ID: &str = "made-up-id";
pub const SECRET: &str = "made-up-secret";
pub const REGION: &str = "eu-test-1";

pub struct Minio {
    pub dir: Dir,
    pub port: u16,
    scheme: &'static str,
    process: Child,
}

impl Minio {
    pub fn start() -> Self {
        Self::start_in(Dir::new(), "http")
    }

    /// With a certificate that only the authority in `ca.pem` vouches for.
    pub fn with_tls() -> Self {
        let dir = Dir::new();
        let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        let own =
            "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key";
        let script = format!(
            "set -e; mkdir certs; {new} -subj /CN=authority -keyout ca.key -out ca.pem
             {new} -subj /CN=server {own} -keyout certs/private.key -out certs/public.crt"
        );
        dir.run(&script).ok();
        Self::start_in(dir, "https")
    }

    fn start_in(dir: Dir, scheme: &'static str) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let settings = format!(
            "HOME=$PWD MINIO_UPDATE=off MINIO_BROWSER=off MINIO_CALLHOME_ENABLE=off MINIO_CI_CD=on MINIO_SITE_REGION={REGION} \
             MINIO_ROOT_USER={KEY_ID} MINIO_ROOT_PASSWORD={SECRET}"
        );
        let line = format!(
            "{settings} exec minio server --quiet --certs-dir certs --address 127.0.0.1:{port} minio"
        );
        let process = dir.shell(&line).stdout(Stdio::null()).stderr(Stdio::inherit()).spawn().unwrap();
        let mut minio = Self { dir, port, scheme, process };
        wait_until("MinIO has a bucket", || {
            assert!(minio.process.try_wait().unwrap().is_none(), "minio has ended, or is not in PATH");
            minio.curl("", "-X PUT").code == Some(0)
        });
        minio
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// A signed request about the bucket.
    pub fn curl(&self, rest: &str, options: &str) -> Ended {
        let signed = format!(
            "--aws-sigv4 aws:amz:{REGION}:s3 -u {KEY_ID}:{SECRET} -H x-amz-content-sha256:UNSIGNED-PAYLOAD"
        );
        let authority = if self.scheme == "https" { "--cacert ca.pem" } else { "" };
        self.dir.run(&format!(
            "curl -sS --fail-with-body {authority} {signed} {options} '{}/lake{rest}'",
            self.url(self.port)
        ))
    }

    pub fn url(&self, port: u16) -> String {
        format!("{}://127.0.0.1:{port}", self.scheme)
    }

    /// `key` must be escaped as in a URL.
    pub fn put(&self, key: &str, contents: impl AsRef<[u8]>) -> &Self {
        self.dir.write("upload", contents);
        self.curl(&format!("/{key}"), "-X PUT --data-binary @upload -H content-type:text/plain").ok();
        self
    }

    /// Uploads a file of the directory under its own name.
    pub fn upload(&self, name: &str) -> &Self {
        self.put(name, self.dir.read(name))
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        self.curl(&format!("/{key}"), "").ok().stdout
    }

    /// The keys that start with some text.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        keys_in(&self.curl(&format!("?list-type=2&prefix={}", prefix.replace('/', "%2F")), "").text())
    }

    /// The keys of the uploads that are neither completed nor aborted.
    pub fn open_uploads(&self) -> Vec<String> {
        keys_in(&self.curl("?uploads=", "").text())
    }

    /// The rows of a file, or of a finished directory's parts, read without spilljoin.
    #[track_caller]
    pub fn rows(&self, output: &str) -> Rows {
        let mut keys = self.keys(output);
        assert!(!output.ends_with('/') || keys.contains(&format!("{output}_SUCCESS")), "{keys:?}");
        keys.retain(|key| !key.contains("/_"));
        let read = |key: &String| match self.get(key) {
            bytes if key.ends_with(".parquet") => self.dir.write("download", bytes).parquet_table("download"),
            bytes => table(&String::from_utf8(bytes).unwrap()),
        };
        let parts: Vec<_> = keys.iter().map(read).collect();
        let mut rows: Rows = parts.iter().flat_map(|part| &part[1..]).cloned().collect();
        rows.sort();
        [vec![parts[0][0].clone()], rows].concat()
    }

    /// A proxy. `answer` is given each request, and a way to have the server answer it.
    pub fn proxy(
        &self,
        answer: impl Fn(&Request, &dyn Fn() -> Reply) -> Reply + Send + Sync + 'static,
    ) -> Server {
        let port = self.port;
        Server::start(move |request, body| answer(request, &|| request.forward(body, port)))
    }

    /// A proxy that only keeps a log.
    pub fn watcher(&self) -> Server {
        self.proxy(|_, forward| forward())
    }

    /// A shell's line that sets the variables for a server at this port.
    pub fn exports(&self, port: u16) -> String {
        format!(
            "export AWS_ENDPOINT_URL={} AWS_ALLOW_HTTP=true AWS_REGION={REGION} AWS_ACCESS_KEY_ID={KEY_ID} \
             AWS_SECRET_ACCESS_KEY={SECRET} AWS_EC2_METADATA_DISABLED=true",
            self.url(port)
        )
    }

    pub fn run(&self, line: &str) -> Ended {
        self.run_at(self.port, line)
    }

    pub fn run_at(&self, port: u16, line: &str) -> Ended {
        self.dir.run(&format!("{}; {line}", self.exports(port)))
    }

    /// Starts `spilljoin join`. The child is that process itself.
    pub fn start_join(&self, port: u16, arguments: &str) -> Child {
        self.dir.shell(&format!("{}; exec spilljoin join {arguments}", self.exports(port))).spawn().unwrap()
    }
}

impl Drop for Minio {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn keys_in(xml: &str) -> Vec<String> {
    xml.split("<Key>").skip(1).map(|rest| rest.split_once("</Key>").unwrap().0.into()).collect()
}
