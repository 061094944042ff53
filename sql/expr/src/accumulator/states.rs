//! The states of the accumulators, and their bytes.

use super::Spread;
use crate::number::{Number, shifted};
use crate::types::MAX_DIGITS;

/// What is known of some rows. The bytes of the state of no rows are all zero.
pub(super) trait State: Sized {
    const BYTES: usize;

    fn read(bytes: &[u8]) -> Self;

    fn write(self, bytes: &mut [u8]);

    /// The state of the rows of both, unless it overflows.
    fn merged(self, other: Self) -> Option<Self>;

    #[inline(always)]
    fn add_to(self, bytes: &mut [u8]) -> Option<()> {
        let bytes = &mut bytes[..Self::BYTES];
        Self::read(bytes).merged(self).map(|both| both.write(bytes))
    }
}

#[inline(always)]
fn get<const WIDTH: usize>(bytes: &[u8], start: usize) -> [u8; WIDTH] {
    let mut value = [0; WIDTH];
    value.copy_from_slice(&bytes[start..start + WIDTH]);
    value
}

#[inline(always)]
fn put<const WIDTH: usize>(bytes: &mut [u8], start: usize, value: [u8; WIDTH]) {
    bytes[start..start + WIDTH].copy_from_slice(&value);
}

/// Implements the state of a number that no rows may have given yet. A flag follows the number's bytes.
macro_rules! optional_state {
    ($state:ident, $number:ty, $combine:expr) => {
        pub(super) struct $state(pub Option<$number>);

        impl State for $state {
            const BYTES: usize = size_of::<$number>() + 1;

            #[inline(always)]
            fn read(bytes: &[u8]) -> Self {
                Self((bytes[Self::BYTES - 1] != 0).then_some(<$number>::from_le_bytes(get(bytes, 0))))
            }

            #[inline(always)]
            fn write(self, bytes: &mut [u8]) {
                put(bytes, 0, self.0.unwrap_or_default().to_le_bytes());
                bytes[Self::BYTES - 1] = self.0.is_some().into();
            }

            #[inline(always)]
            fn merged(self, other: Self) -> Option<Self> {
                match (self.0, other.0) {
                    (Some(own), Some(other)) => Some(Self(Some($combine(own, other)?))),
                    (own, other) => Some(Self(own.or(other))),
                }
            }
        }
    };
}

optional_state!(ExactSum, i128, i128::checked_add);
optional_state!(FloatSum, f64, |own: f64, other: f64| Some(own + other));
optional_state!(Greatest, i128, |own: i128, other: i128| Some(own.max(other)));

impl ExactSum {
    /// The sum or a null, unless a decimal has too few digits for it.
    pub fn total(self) -> Option<Option<i128>> {
        self.0.is_none_or(|sum| sum.unsigned_abs() < 10_u128.pow(MAX_DIGITS.into())).then_some(self.0)
    }
}

pub(super) struct Count(pub i64);

impl State for Count {
    const BYTES: usize = size_of::<i64>();

    #[inline(always)]
    fn read(bytes: &[u8]) -> Self {
        Self(i64::from_le_bytes(get(bytes, 0)))
    }

    #[inline(always)]
    fn write(self, bytes: &mut [u8]) {
        put(bytes, 0, self.0.to_le_bytes());
    }

    #[inline(always)]
    fn merged(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }
}

/// The sum of numbers in any scale, which is kept in the finest scale so far.
pub(super) enum NumberSum {
    Empty,
    Finite {
        digits: i128,
        exponent: i64,
    },
    /// An infinity or NaN.
    NonFinite(f64),
}

impl NumberSum {
    pub fn of(number: Number) -> Self {
        number.parts().map_or_else(
            || Self::NonFinite(number.to_f64()),
            |(digits, exponent)| Self::Finite { digits, exponent },
        )
    }

    /// The packed sum or a null, unless a number has too few digits for it.
    pub fn total(self) -> Option<Option<i128>> {
        match self {
            Self::Empty => Some(None),
            Self::Finite { digits, exponent } => Number::exact(digits, exponent).map(|sum| Some(sum.0)),
            Self::NonFinite(sum) => Some(Some(Number::non_finite(sum).0)),
        }
    }
}

impl State for NumberSum {
    const BYTES: usize = 19;

    fn read(bytes: &[u8]) -> Self {
        match bytes[18] {
            0 => Self::Empty,
            1 => Self::Finite {
                digits: i128::from_le_bytes(get(bytes, 0)),
                exponent: i16::from_le_bytes(get(bytes, 16)).into(),
            },
            _ => Self::NonFinite(f64::from_le_bytes(get(bytes, 0))),
        }
    }

    fn write(self, bytes: &mut [u8]) {
        bytes[18] = match self {
            Self::Empty => 0,
            Self::Finite { digits, exponent } => {
                put(bytes, 0, digits.to_le_bytes());
                put(bytes, 16, (exponent as i16).to_le_bytes());
                1
            }
            Self::NonFinite(sum) => {
                put(bytes, 0, sum.to_le_bytes());
                2
            }
        };
    }

    fn merged(self, other: Self) -> Option<Self> {
        Some(match (self, other) {
            (Self::NonFinite(own), Self::NonFinite(other)) => Self::NonFinite(own + other),
            (sum @ Self::NonFinite(_), _)
            | (_, sum @ Self::NonFinite(_))
            | (sum, Self::Empty)
            | (Self::Empty, sum) => sum,
            (Self::Finite { digits: 0, .. }, sum) | (sum, Self::Finite { digits: 0, .. }) => sum,
            (Self::Finite { digits, exponent }, Self::Finite { digits: other, exponent: other_exponent }) => {
                let finer = exponent.min(other_exponent);
                let sum = shifted(digits, exponent - finer)?
                    .checked_add(shifted(other, other_exponent - finer)?)?;
                Self::Finite { digits: sum, exponent: finer }
            }
        })
    }
}

/// The count, the mean and the sum of squared deviations. They merge by the formula of Chan, Golub and LeVeque, which
/// loses no digits to a large mean.
pub(super) struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    pub fn of(value: f64) -> Self {
        Self { count: 1.0, mean: value, squares: 0.0 }
    }

    pub fn measure(&self, spread: Spread) -> Option<f64> {
        let divisor = Some(self.count - f64::from(spread.is_sample)).filter(|&divisor| divisor > 0.0)?;
        let variance = self.squares / divisor;
        Some(if spread.is_deviation { variance.sqrt() } else { variance })
    }
}

impl State for Moments {
    const BYTES: usize = 3 * size_of::<f64>();

    fn read(bytes: &[u8]) -> Self {
        let [count, mean, squares] = [0, 8, 16].map(|start| f64::from_le_bytes(get(bytes, start)));
        Self { count, mean, squares }
    }

    fn write(self, bytes: &mut [u8]) {
        for (start, value) in [(0, self.count), (8, self.mean), (16, self.squares)] {
            put(bytes, start, value.to_le_bytes());
        }
    }

    fn merged(self, other: Self) -> Option<Self> {
        if self.count == 0.0 || other.count == 0.0 {
            return Some(if self.count == 0.0 { other } else { self });
        }
        let count = self.count + other.count;
        let distance = other.mean - self.mean;
        let mean = self.mean + distance * other.count / count;
        let squares = self.squares + other.squares + distance * (other.mean - mean) * other.count;
        Some(Self { count, mean, squares })
    }
}
