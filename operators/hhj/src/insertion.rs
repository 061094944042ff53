//! Partition insertion: which of a partition's frames takes the next row.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use spilljoin_frames::Frame;

/// How a row finds a frame. If the search fails, the partition gets a new one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Insertion {
    /// The first with room among this many of the newest.
    Append(usize),
    /// The first with room among this percentage of the frames, newest first.
    FirstFit(f64),
    /// The one with the least room that is enough.
    BestFit,
    /// The first with room, starting where the last row went: towards older frames for a smaller
    /// row, and otherwise, or failing that, towards newer ones.
    NextFit,
    /// The first with room among random draws, as many as this percentage of the frames.
    Random(f64),
}

impl Default for Insertion {
    fn default() -> Self {
        // The paper's recommendation.
        Insertion::Append(8)
    }
}

/// Where a partition's last row went, and its size.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LastRow {
    pub frame: usize,
    pub size: usize,
}

impl Insertion {
    /// The frame for a row of `size` bytes. Adds the frames that it looks at to `searched`.
    #[inline(always)]
    pub(crate) fn find(
        self,
        frames: &[Frame],
        size: usize,
        last: LastRow,
        rng: &mut fastrand::Rng,
        searched: &mut u64,
    ) -> Option<usize> {
        let count = frames.len();
        let share = |percent: f64| (count as f64 * percent / 100.0).ceil() as usize;
        let mut fits = |&index: &usize| {
            *searched += 1;
            frames[index].room() >= size
        };
        match self {
            Insertion::Append(n) => (count.saturating_sub(n)..count).rev().find(fits),
            Insertion::FirstFit(percent) => (0..count).rev().take(share(percent)).find(fits),
            Insertion::BestFit => (0..count).rev().filter(fits).min_by_key(|&index| frames[index].room()),
            Insertion::NextFit if size < last.size && last.frame < count => {
                (0..=last.frame).rev().find(&mut fits).or_else(|| (last.frame + 1..count).find(fits))
            }
            Insertion::NextFit => (last.frame..count).find(fits),
            Insertion::Random(percent) => (0..share(percent)).map(|_| rng.usize(..count)).find(fits),
        }
    }
}

impl FromStr for Insertion {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let percent = |text: &str| {
            text.strip_suffix('%').unwrap_or(text).parse().ok().filter(|p| *p > 0.0 && *p <= 100.0)
        };
        let (name, number) = match text.split_once(':') {
            Some((name, number)) => (name, Some(number)),
            None => (text, None),
        };
        let parsed = match (name, number) {
            ("append", None) => Some(Insertion::default()),
            ("append", Some(n)) => n.parse().ok().filter(|&n| n > 0).map(Insertion::Append),
            ("first-fit", number) => percent(number.unwrap_or("100")).map(Insertion::FirstFit),
            ("best-fit", None) => Some(Insertion::BestFit),
            ("next-fit", None) => Some(Insertion::NextFit),
            ("random", number) => percent(number.unwrap_or("10")).map(Insertion::Random),
            _ => None,
        };
        parsed.ok_or("expected append:N, first-fit, first-fit:P%, best-fit, next-fit or random:P%")
    }
}

impl fmt::Display for Insertion {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Insertion::Append(n) => write!(f, "append:{n}"),
            Insertion::FirstFit(100.0) => write!(f, "first-fit"),
            Insertion::FirstFit(percent) => write!(f, "first-fit:{percent}%"),
            Insertion::BestFit => write!(f, "best-fit"),
            Insertion::NextFit => write!(f, "next-fit"),
            Insertion::Random(percent) => write!(f, "random:{percent}%"),
        }
    }
}

#[cfg(test)]
mod tests {
    use spilljoin_frames::FramePool;

    use super::*;

    /// The frame chosen and the number searched, among ten frames with this much room, oldest first.
    fn choice(policy: &str, size: usize, last: LastRow, seed: u64) -> (Option<usize>, u64) {
        let mut pool = FramePool::new(10, 10, 4096).unwrap();
        let frames = [900, 120, 0, 500, 0, 0, 300, 0, 200, 0].map(|room| {
            let mut frame = pool.take(1).unwrap();
            pool.append(&mut frame, &vec![0; 4096 - room]);
            frame
        });
        let parsed = policy.parse::<Insertion>().unwrap();
        let mut searched = 0;
        assert_eq!(parsed.to_string(), policy);
        (parsed.find(&frames, size, last, &mut fastrand::Rng::with_seed(seed), &mut searched), searched)
    }

    const FRESH: LastRow = LastRow { frame: 0, size: 0 };

    #[test]
    fn append_gives_up_after_the_newest_frames() {
        assert_eq!(choice("append:8", 400, FRESH, 0), (Some(3), 7));
        assert_eq!(choice("append:8", 800, FRESH, 0), (None, 8));
    }

    #[test]
    fn first_fit_searches_its_share_from_the_newest() {
        assert_eq!(choice("first-fit", 800, FRESH, 0), (Some(0), 10));
        assert_eq!(choice("first-fit:20%", 100, FRESH, 0), (Some(8), 2));
        assert_eq!(choice("first-fit:20%", 250, FRESH, 0), (None, 2));
    }

    #[test]
    fn best_fit_takes_the_tightest_of_all() {
        assert_eq!(choice("best-fit", 100, FRESH, 0), (Some(1), 10));
    }

    #[test]
    fn next_fit_goes_older_for_a_smaller_row_and_newer_for_a_larger() {
        assert_eq!(choice("next-fit", 100, LastRow { frame: 5, size: 150 }, 0), (Some(3), 3));
        assert_eq!(choice("next-fit", 200, LastRow { frame: 5, size: 150 }, 0), (Some(6), 2));
        assert_eq!(choice("next-fit", 800, LastRow { frame: 5, size: 150 }, 0), (None, 5));
    }

    #[test]
    fn random_draws_its_share_from_anywhere() {
        assert_eq!(choice("random:30%", 1000, FRESH, 0), (None, 3));
        let chosen: std::collections::BTreeSet<_> =
            (0..100).filter_map(|seed| choice("random:30%", 250, FRESH, seed).0).collect();
        assert_eq!(chosen, [0, 3, 6].into());
    }
}
