//! The one rule by which memory is shared among its consumers.

use std::cmp::Reverse;

/// What one consumer of memory asks for, in bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct MemoryRequest {
    /// It cannot work with less.
    pub least: u64,
    /// It has no use for more.
    pub most: u64,
    /// Its claim on the memory that is spare once all have their least, relative to the others' claims.
    pub weight: u64,
}

impl MemoryRequest {
    pub fn exactly(bytes: u64) -> Self {
        Self { least: bytes, most: bytes, weight: 0 }
    }
}

/// Grants each request its least, and a part of the rest in proportion to its weight, up to its most.
/// What that leaves goes to the heaviest request that still has a use for it.
///
/// Gives nothing if `bytes` does not cover every request's least.
pub(super) fn divide<const N: usize>(bytes: u64, requests: [MemoryRequest; N]) -> Option<[u64; N]> {
    let spare = requests.iter().try_fold(bytes, |left, request| left.checked_sub(request.least))?;
    let total_weight: u128 = requests.iter().map(|request| u128::from(request.weight)).sum();
    let mut grants = requests.map(|request| {
        let share = u128::from(spare) * u128::from(request.weight) / total_weight.max(1);
        request.least + (share as u64).min(request.most.saturating_sub(request.least))
    });

    let mut unclaimed = bytes - grants.iter().sum::<u64>();
    let mut heaviest_first: Vec<_> = requests.iter().zip(&mut grants).collect();
    heaviest_first.sort_by_key(|(request, _)| Reverse(request.weight));
    for (request, grant) in heaviest_first {
        let more = unclaimed.min(request.most.saturating_sub(*grant));
        *grant += more;
        unclaimed -= more;
    }
    Some(grants)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(least: u64, most: u64, weight: u64) -> MemoryRequest {
        MemoryRequest { least, most, weight }
    }

    #[test]
    fn spare_memory_is_shared_by_weight_above_each_least() {
        let requests = [request(10, 1000, 1), request(20, 1000, 3), MemoryRequest::exactly(30)];
        assert_eq!(divide(160, requests), Some([35, 95, 30]));
        assert_eq!(divide(60, requests), Some([10, 20, 30]));
        assert_eq!(divide(59, requests), None);
    }

    #[test]
    fn what_one_cannot_use_goes_to_the_heaviest_and_then_to_the_next() {
        assert_eq!(
            divide(100, [request(0, 100, 2), request(0, 10, 3), request(0, 100, 5)]),
            Some([20, 10, 70])
        );
        assert_eq!(
            divide(100, [request(0, 100, 2), request(0, 10, 3), request(0, 60, 5)]),
            Some([30, 10, 60])
        );
    }

    #[test]
    fn grants_keep_their_bounds_and_leave_nothing_that_is_wanted() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let scale = u64::MAX >> random.u32(4..60);
            let requests = [(); 4].map(|()| {
                let least = random.u64(..scale);
                request(least, least + random.u64(..scale), random.u64(..50))
            });
            let least: u64 = requests.iter().map(|request| request.least).sum();
            let most: u64 = requests.iter().map(|request| request.most).sum();
            let bytes = least + random.u64(..4 * scale);
            let grants = divide(bytes, requests).unwrap();
            assert_eq!(grants.iter().sum::<u64>(), bytes.min(most));
            for (grant, request) in grants.iter().zip(requests) {
                assert!((request.least..=request.most).contains(grant), "{grant} for {request:?}");
            }
        }
    }
}
