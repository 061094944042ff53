//! Repeats a request that may succeed later, with growing pauses.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::{Either, select};
use tokio::sync::SetOnce;

use super::fault::Fault;
use super::http::{Http, PATIENCE};

pub(super) const DEFAULT_ATTEMPTS: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// A server may ask for a longer pause, up to this.
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(30);
/// It doubles with each stall, so that a server which is only slow gets its time.
const FIRST_PATIENCE: Duration = Duration::from_secs(10);
const MOST_STALLS: u32 = 3;
/// A server that has never been reached is more likely misnamed than down.
const FIRST_CONTACT_ATTEMPTS: u32 = 4;

/// What the requests to one bucket or web server have found out about it.
#[derive(Debug)]
pub(super) struct Retries {
    http: Arc<Http>,
    max_attempts: u32,
    was_reached: AtomicBool,
    /// Once one request has given up, the job fails. The others end with it, so that the time in the message is
    /// the time that the user has waited.
    gave_up: SetOnce<Fault>,
}

/// The attempts at one request.
pub(super) struct Attempts<'a> {
    retries: &'a Retries,
    started: Instant,
    made: u32,
    /// The failures, and the stalls among them, since an attempt last got somewhere.
    failures: u32,
    stalls: u32,
    last_has_stalled: bool,
}

impl Retries {
    pub fn new(http: Arc<Http>, max_attempts: u32) -> Self {
        Self { http, max_attempts, was_reached: false.into(), gave_up: SetOnce::new() }
    }

    /// The same rules, for a request that is worth making even if another has given up.
    pub fn afresh(&self) -> Self {
        Self::new(Arc::clone(&self.http), self.max_attempts)
    }

    pub fn attempts(&self) -> Attempts<'_> {
        Attempts {
            retries: self,
            started: Instant::now(),
            made: 0,
            failures: 0,
            stalls: 0,
            last_has_stalled: false,
        }
    }

    pub async fn run<T, F: Future<Output = Result<T, Fault>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T, Fault> {
        let mut attempts = self.attempts();
        loop {
            if let Some(value) = attempts.make(attempt()).await? {
                return Ok(value);
            }
        }
    }
}

impl Attempts<'_> {
    /// Makes an attempt. If another is due, it pauses and then gives nothing.
    pub async fn make<T>(
        &mut self,
        attempt: impl Future<Output = Result<T, Fault>>,
    ) -> Result<Option<T>, Fault> {
        let retries = self.retries;
        match select(pin!(retries.gave_up.wait()), pin!(self.make_and_pause(attempt))).await {
            Either::Left((fault, _)) => Err(fault.clone()),
            Either::Right((result, _)) => result,
        }
    }

    async fn make_and_pause<T>(
        &mut self,
        attempt: impl Future<Output = Result<T, Fault>>,
    ) -> Result<Option<T>, Fault> {
        let Retries { http, max_attempts, was_reached, gave_up } = self.retries;
        self.made += 1;
        let result = PATIENCE.scope(FIRST_PATIENCE * 2u32.pow(self.stalls), attempt).await;
        was_reached.fetch_or(!matches!(result, Err(Fault::Unreachable { .. })), Relaxed);
        let fault = match result {
            Err(fault) if fault.is_passing() => fault,
            ended => return ended.map(Some),
        };
        self.failures += 1;
        self.last_has_stalled = matches!(fault, Fault::Stalled(_));
        self.stalls += u32::from(self.last_has_stalled);
        let most =
            if was_reached.load(Relaxed) { *max_attempts } else { FIRST_CONTACT_ATTEMPTS.min(*max_attempts) };
        if self.failures >= most || self.stalls >= MOST_STALLS {
            let seconds = self.started.elapsed().as_secs();
            let fault = Fault::GaveUp { last: Box::new(fault), attempts: self.made, seconds };
            _ = gave_up.set(fault.clone());
            return Err(fault);
        }
        let pause = self.pause_after(&fault);
        tracing::warn!("{fault}; trying again in {} ms", pause.as_millis());
        tokio::time::sleep(pause).await;
        http.counters.retries.fetch_add(1, Relaxed);
        Ok(None)
    }

    /// Forgets the failures so far, since the last attempt got somewhere. A silence that ended it still counts.
    pub fn note_progress(&mut self) {
        self.failures = 0;
        self.stalls = self.last_has_stalled.into();
    }

    fn pause_after(&self, fault: &Fault) -> Duration {
        let longest = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.failures - 1)).min(LONGEST_PAUSE);
        let asked = if let Fault::Refused(refusal) = fault { refusal.retry_after } else { None };
        // Chance keeps the requests that failed together from coming back together.
        longest.mul_f64(0.5 + fastrand::f64() / 2.0).max(asked.unwrap_or_default().min(LONGEST_ASKED_PAUSE))
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_request_that_gives_up_ends_those_that_are_still_waiting() {
        let retries = Retries::new(Arc::new(Http::new(1)), 1);
        let mut waiting = pin!(retries.run(pending::<Result<(), Fault>>));
        assert!(waiting.as_mut().now_or_never().is_none());
        let stalled = retries.run(|| async { Err::<(), _>(Fault::Stalled(FIRST_PATIENCE)) }).now_or_never();
        let messages = [stalled, waiting.now_or_never()].map(|ended| ended.unwrap().unwrap_err().to_string());
        assert!(messages[0].starts_with("the server was silent for 10 s; gave up after 1 attempt(s)"));
        assert_eq!(messages[0], messages[1]);
    }
}
