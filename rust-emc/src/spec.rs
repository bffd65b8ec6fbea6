//! The grammar `NAME[,key=value...]`, shared by cache and workload specs.

use std::error::Error;
use std::fmt;
use std::ops::RangeInclusive;

const KIBI: u64 = 1 << 10;
const MEBI: u64 = 1 << 20;
const GIBI: u64 = 1 << 30;

/// Why a spec was refused, in words for the person who typed it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecError(String);

impl SpecError {
    /// An error with the given message.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl fmt::Display for SpecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for SpecError {}

/// A spec split into its name and its `key=value` pairs.
#[derive(Clone, Debug)]
pub struct Spec<'a> {
    name: &'a str,
    pairs: Vec<(&'a str, &'a str)>,
}

impl<'a> Spec<'a> {
    /// Splits `text`, ignoring white space around names, keys and values.
    ///
    /// # Errors
    /// If the name is missing, a pair is incomplete, or a key repeats.
    pub fn parse(text: &'a str) -> Result<Self, SpecError> {
        let mut parts = text.split(',').map(str::trim);
        let name = parts.next().unwrap_or_default();
        if name.is_empty() || name.contains('=') {
            return Err(SpecError::new(
                "a name must come first, as in NAME[,key=value...]",
            ));
        }

        let mut spec = Self {
            name,
            pairs: Vec::new(),
        };
        for part in parts {
            let (key, value) = part
                .split_once('=')
                .map(|(key, value)| (key.trim(), value.trim()))
                .filter(|(key, value)| !key.is_empty() && !value.is_empty())
                .ok_or_else(|| SpecError(format!("expected key=value, found {part:?}")))?;
            if spec.get(key).is_some() {
                return Err(SpecError(format!("key {key:?} is given twice")));
            }
            spec.pairs.push((key, value));
        }
        Ok(spec)
    }

    /// The part before the first comma.
    #[must_use]
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// The value given for `key`.
    #[must_use]
    pub fn get(&self, key: &str) -> Option<&'a str> {
        let (_, value) = self.pairs.iter().find(|(given, _)| *given == key)?;
        Some(value)
    }

    /// Checks that every key given is among `known`.
    ///
    /// # Errors
    /// Names the first key that is not, and lists the known ones.
    pub fn allow_only(&self, known: &[&str]) -> Result<(), SpecError> {
        let name = self.name;
        match self.pairs.iter().find(|(key, _)| !known.contains(key)) {
            None => Ok(()),
            Some(_) if known.is_empty() => Err(SpecError(format!("{name} takes no keys"))),
            Some((key, _)) => Err(SpecError(format!(
                "{name} has no key {key:?} (its keys: {})",
                known.join(", ")
            ))),
        }
    }
}

/// A whole number, written with an optional `k` (1024), `m` (1024k) or `g` (1024m).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count(pub u32);

impl Count {
    /// Reads the `value` of `key`.
    ///
    /// # Errors
    /// If it is not such a number, or lies outside `range`.
    pub fn parse(key: &str, value: &str, range: RangeInclusive<u32>) -> Result<Self, SpecError> {
        let (digits, unit) = [(['k', 'K'], KIBI), (['m', 'M'], MEBI), (['g', 'G'], GIBI)]
            .into_iter()
            .find_map(|(suffix, unit)| Some((value.strip_suffix(suffix)?, unit)))
            .unwrap_or((value, 1));
        digits
            .parse::<u64>()
            .ok()
            .and_then(|number| u32::try_from(number.checked_mul(unit)?).ok())
            .filter(|count| range.contains(count))
            .map(Self)
            .ok_or_else(|| {
                SpecError(format!(
                    "{key} must be a whole number from {} to {}, not {value:?}",
                    Self(*range.start()),
                    Self(*range.end())
                ))
            })
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match u64::from(self.0) {
            0 => f.write_str("0"),
            count if count % GIBI == 0 => write!(f, "{}g", count / GIBI),
            count if count % MEBI == 0 => write!(f, "{}m", count / MEBI),
            count if count % KIBI == 0 => write!(f, "{}k", count / KIBI),
            count => write!(f, "{count}"),
        }
    }
}
