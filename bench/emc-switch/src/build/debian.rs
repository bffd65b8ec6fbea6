//! Downloading Debian's `openvswitch-source`, signatures checked, with a private
//! apt state that leaves the system's alone.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::{Series, files, progress};
use crate::tool;

const PACKAGE: &str = "openvswitch-source";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";

/// Fills the empty directory `dir` with the source.
pub(super) fn download(series: &Series, dir: &Path) -> Result<()> {
    let advice = || {
        format!(
            "cannot get OVS {} from Debian {}; download a release tarball of that series \
             and pass it with --ovs-source",
            series.name, series.debian_suite
        )
    };
    let mirror = mirror().with_context(advice)?;
    let state = TempDir::new_in(dir.parent().unwrap_or(dir))?;
    let state = state.path();
    progress::step(
        &format!("Downloading OVS {} from Debian", series.name),
        |_| fetch(series, &mirror, state),
    )
    .with_context(advice)?;

    let package = files::list(&state.join("download"))?.pop();
    let package = package.context("apt-get downloaded nothing")?;
    let unpacked = state.join("unpacked");
    tool::output(
        Command::new("dpkg-deb")
            .arg("--extract")
            .arg(package)
            .arg(&unpacked),
    )?;
    Ok(fs::rename(unpacked.join("usr/src/openvswitch"), dir)?)
}

/// The Debian mirror that this machine uses.
fn mirror() -> Result<String> {
    let targets = tool::output(Command::new("apt-get").args([
        "indextargets",
        "--format=$(REPO_URI)",
        "Origin: Debian",
        "Label: Debian",
    ]))?;
    let mirror = targets.lines().next();
    mirror
        .map(str::to_owned)
        .context("apt knows no Debian mirror (has \"apt-get update\" been run?)")
}

fn fetch(series: &Series, mirror: &str, state: &Path) -> Result<()> {
    ensure!(
        Path::new(KEYRING).exists(),
        "debian-archive-keyring is not installed"
    );
    for dir in ["lists/partial", "cache/archives/partial", "download"] {
        fs::create_dir_all(state.join(dir))?;
    }
    let suite = series.debian_suite;
    fs::write(
        state.join("sources.list"),
        format!("deb [signed-by={KEYRING} target=Packages] {mirror} {suite} main\n"),
    )?;
    // Read after the system's configuration, so that its proxies apply but its
    // hooks, which update system caches, do not.
    let root = state.display();
    fs::write(
        state.join("apt.conf"),
        format!(
            "Dir::Etc::SourceList \"{root}/sources.list\";\n\
             Dir::Etc::SourceParts \"-\";\n\
             Dir::Etc::Preferences \"-\";\n\
             Dir::Etc::PreferencesParts \"-\";\n\
             Dir::State::Lists \"{root}/lists\";\n\
             Dir::State::Status \"/dev/null\";\n\
             Dir::Cache \"{root}/cache\";\n\
             APT::Default-Release \"\";\n\
             APT::Update::Error-Mode \"any\";\n\
             #clear APT::Update::Pre-Invoke;\n\
             #clear APT::Update::Post-Invoke;\n\
             #clear APT::Update::Post-Invoke-Success;\n"
        ),
    )?;

    for args in [&["update"][..], &["download", PACKAGE]] {
        let mut apt = Command::new("apt-get");
        apt.arg("--config-file")
            .arg(state.join("apt.conf"))
            .args(args);
        tool::output(apt.current_dir(state.join("download")))?;
    }
    Ok(())
}
