//! The registry of cache designs, and the specs that select from it.

use std::num::NonZeroU32;
use std::str::FromStr;
use std::{fmt, iter};

use crate::engine::Blueprint;
use crate::settings::{Setting, Settings, VERIFY};
use crate::spec::{Spec, SpecError};
use crate::{auto, policy};

/// The caches whose size is given by `entries`.
pub static DESIGNS: &[Design] = &[
    policy::blp::BLP_PBLRU,
    policy::blp::BLP,
    policy::set_associative::SA4,
    policy::set_associative::SA8,
    policy::cuckoo_lite::CUCKOO_LITE,
    policy::garp::LRU,
    policy::garp::SLRU,
    policy::garp::S3LRU,
    policy::garp::GARP,
    policy::alfe::ALFE,
    policy::perceptron::PERCEPTRON,
    policy::s3fifo::S3FIFO,
    policy::sieve::SIEVE,
    policy::tinylfu::TINYLFU,
];

/// A kind of cache, before its keys are set.
#[derive(Debug)]
pub struct Design {
    /// The name that selects it.
    pub name: &'static str,
    /// What it is, in one line.
    pub summary: &'static str,
    pub(crate) own_settings: &'static [Setting],
    pub(crate) configure: fn(&mut Settings<'_>) -> Result<Blueprint, SpecError>,
}

impl Design {
    /// Every cache that a spec can name: `auto`, and then the [`DESIGNS`].
    pub fn all() -> impl Iterator<Item = &'static Self> {
        iter::once(&auto::AUTO).chain(DESIGNS)
    }

    /// The keys it accepts.
    pub fn settings(&self) -> impl Iterator<Item = &'static Setting> + use<> {
        self.own_settings.iter().chain([&VERIFY])
    }
}

/// A valid `NAME[,key=value...]`: only a lack of memory can keep it from
/// becoming a [`Cache`](crate::Cache).
///
/// It displays with its defaults spelled out, so two specs for the same cache
/// display alike.
#[derive(Clone)]
pub struct CacheSpec {
    canonical: String,
    verify_period: Option<NonZeroU32>,
    pub(crate) blueprint: Blueprint,
}

impl CacheSpec {
    /// The text that it displays as.
    #[must_use]
    pub fn as_str(&self) -> &str {
        &self.canonical
    }

    /// With `verify=N`, the caller is asked to check one hit in N against its
    /// own classifier. The cache itself cannot.
    #[must_use]
    pub fn verify_period(&self) -> Option<NonZeroU32> {
        self.verify_period
    }
}

impl FromStr for CacheSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let spec = Spec::parse(text)?;
        let Some(design) = Design::all().find(|design| design.name == spec.name()) else {
            let names: Vec<_> = Design::all().map(|design| design.name).collect();
            return Err(SpecError::new(format!(
                "unknown cache {:?} (rust-emc has {})",
                spec.name(),
                names.join(", ")
            )));
        };
        let mut settings = Settings::new(spec, design)?;
        let blueprint = (design.configure)(&mut settings)?;
        Ok(Self {
            verify_period: settings.verify_period()?,
            canonical: settings.into_canonical(),
            blueprint,
        })
    }
}

impl fmt::Display for CacheSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.canonical)
    }
}

impl fmt::Debug for CacheSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CacheSpec").field(&self.canonical).finish()
    }
}
