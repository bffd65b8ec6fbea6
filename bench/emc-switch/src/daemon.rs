//! A child process that cannot outlive us.

#![allow(unsafe_code)]

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result};
use rustix::io::Errno;
use rustix::process::{self, Pid, Signal, WaitId, WaitIdOptions};

use crate::tool;

/// Killed when dropped, or by the kernel when the thread that spawned it ends
/// in any other way. Either works on a stopped process too.
pub(crate) struct Daemon(Child);

impl Daemon {
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let parent = process::getpid();
        let die_with_parent = move || {
            process::set_parent_process_death_signal(Some(Signal::KILL))?;
            // The parent may have died just before that.
            if process::getppid() == Some(parent) {
                Ok(())
            } else {
                Err(Errno::SRCH.into())
            }
        };
        // SAFETY: the closure makes two system calls and does not allocate,
        // which is safe between fork and exec.
        unsafe { command.pre_exec(die_with_parent) };

        // In a group of its own it does not get the terminal's signals: an `fg`
        // would otherwise wake all the switches that are meant to be stopped.
        command
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .spawn()
            .map(Self)
            .with_context(|| format!("cannot start {}", tool::name(command)))
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }

    /// Returns once all its threads have stopped, or it has died.
    pub fn suspend(&self) -> Result<()> {
        let pid = Pid::from_child(&self.0);
        process::kill_process(pid, Signal::STOP)?;
        let changes = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        process::waitid(WaitId::Pid(pid), changes)?;
        Ok(())
    }

    pub fn resume(&self) -> Result<()> {
        Ok(process::kill_process(
            Pid::from_child(&self.0),
            Signal::CONT,
        )?)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // These fail only if it is gone already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
