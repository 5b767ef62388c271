//! A scheduler in a shared library. `xsweep.h` is the other side of this file.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::PathBuf;
use std::ptr::{null, null_mut};
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;

use super::checked::Guest;
use super::isolate::{fail, library_of, pulse};
use super::tables::Tables;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::{Pair, Side};
use crate::crossbar::random::Random;
use crate::crossbar::schedulers::{Setup, Slot};

const VERSION: c_int = 1;

/// `xs_switch`
#[repr(C)]
struct Switch {
    ports: c_int,
    words: c_int,
    iterations: c_int,
    window: c_int,
    reconfiguration: c_int,
    arrivals: c_int,
    slot: u64,
    cells: *const u32,
    lengths: *const u32,
    inputs: *const u64,
    outputs: *const u64,
    pairs: *mut [i32; 2],
    connected: usize,
    host: *mut c_void,
    track: unsafe extern "C" fn(*mut Self),
    age: unsafe extern "C" fn(*mut Self, c_int, c_int) -> u32,
    random: unsafe extern "C" fn(*mut Self) -> u32,
    param: unsafe extern "C" fn(*mut Self, *const c_char, f64) -> f64,
    counter: unsafe extern "C" fn(*mut Self, *const c_char) -> *mut i64,
}

/// What the library's calls back reach.
struct Host<const W: usize> {
    ports: usize,
    /// A [`Slot`] during `xs_schedule`, and else null.
    slot: *const c_void,
    random: Random,
    /// Each with whether it has been asked for.
    parameters: Vec<(String, f64, bool)>,
    counters: Vec<(String, Box<Cell<i64>>)>,
    /// Kept only from when the library first asks.
    tables: Option<Tables<W>>,
}

/// # Safety
/// These functions take the switch that the library was given, and strings that end in a zero.
impl<const W: usize> Host<W> {
    unsafe fn of<'h>(switch: *mut Switch) -> &'h mut Self {
        // SAFETY: it points to the host, which nothing else uses while the library runs.
        unsafe { &mut *(*switch).host.cast() }
    }

    fn slot<'s>(&self) -> Option<Slot<'s, W>> {
        // SAFETY: it is null, or points to the slot that outlives this call of the library.
        unsafe { self.slot.cast::<Slot<'s, W>>().as_ref().copied() }
    }

    unsafe extern "C" fn track(switch: *mut Switch) {
        // SAFETY: see above.
        let (host, switch) = unsafe { (Self::of(switch), &mut *switch) };
        let slot =
            host.slot().unwrap_or_else(|| fail("the queues can only be read in xs_schedule"));
        let tables = host.tables.insert(Tables::new(host.ports, false));
        tables.refresh(Pair::all(host.ports), slot.cells, slot.now);
        let ([_, outputs], [lengths, _]) = tables.parts();
        (switch.outputs, switch.lengths) = (outputs.as_ptr(), lengths.as_ptr());
    }

    unsafe extern "C" fn age(switch: *mut Switch, input: c_int, output: c_int) -> u32 {
        // SAFETY: see above.
        let host = unsafe { Self::of(switch) };
        if input as usize >= host.ports || output as usize >= host.ports {
            fail(format!(
                "xs_age was asked of input {input} and output {output}, and there are {} ports",
                host.ports
            ));
        }
        let (input, output) = (input as usize, output as usize);
        let slot = host.slot().filter(|slot| slot.queues.requesting(output).contains(input));
        slot.map_or(0, |slot| slot.cells.age(Pair::new(input, output), slot.now))
    }

    unsafe extern "C" fn random(switch: *mut Switch) -> u32 {
        // SAFETY: see above.
        unsafe { Self::of(switch) }.random.draw()
    }

    unsafe extern "C" fn param(switch: *mut Switch, name: *const c_char, otherwise: f64) -> f64 {
        // SAFETY: see above.
        let (host, name) = unsafe { (Self::of(switch), CStr::from_ptr(name).to_bytes()) };
        let found = host.parameters.iter_mut().find(|own| own.0.as_bytes() == name);
        found.map_or(otherwise, |(_, value, is_asked)| {
            *is_asked = true;
            *value
        })
    }

    unsafe extern "C" fn counter(switch: *mut Switch, name: *const c_char) -> *mut i64 {
        // SAFETY: see above.
        let (all, name) =
            unsafe { (&mut Self::of(switch).counters, CStr::from_ptr(name).to_string_lossy()) };
        let at = all.iter().position(|(own, _)| *own == name).unwrap_or(all.len());
        all.extend((at == all.len()).then(|| (name.into_owned(), Box::default())));
        super::check_counters(all.len());
        all[at].1.as_ptr()
    }
}

/// A library, from `xs_start` to `xs_stop`.
struct Loaded<const W: usize> {
    switch: Box<Switch>,
    /// With room for one more than can be legal.
    pairs: Box<[Cell<[i32; 2]>]>,
    state: *mut c_void,
    schedule: unsafe extern "C" fn(*mut Switch, *mut c_void),
    library: libloading::Library,
}

impl<const W: usize> Drop for Loaded<W> {
    fn drop(&mut self) {
        // SAFETY: the header gives this type, and the host was boxed when the library started.
        unsafe {
            if let Ok(stop) = self.library.get::<unsafe extern "C" fn(*mut c_void)>(b"xs_stop") {
                pulse().watch(None, || stop(self.state));
            }
            drop(Box::from_raw(self.switch.host.cast::<Host<W>>()));
        }
    }
}

pub(super) struct Library<const W: usize> {
    path: PathBuf,
    setup: Setup,
    parameters: Vec<(String, f64)>,
    loaded: Option<Loaded<W>>,
}

impl<const W: usize> Library<W> {
    pub(super) fn new(path: PathBuf, setup: Setup, parameters: Vec<(String, f64)>) -> Self {
        Self { path, setup, parameters, loaded: None }
    }

    /// A library that stays in memory would carry its static variables into the next replication.
    fn check_it_unloads(&self) {
        static CHECKED: Once = Once::new();
        // SAFETY: running the user's code is the purpose.
        let opens =
            |flags| unsafe { libloading::os::unix::Library::open(Some(&self.path), flags) }.is_ok();
        CHECKED.call_once(|| {
            if opens(libc::RTLD_NOW) && opens(libc::RTLD_NOW | libc::RTLD_NOLOAD) {
                fail("it cannot be unloaded, so replications would share its static variables; with g++, add -fno-gnu-unique");
            }
        });
    }

    fn load(&self, random: Random) -> Result<Loaded<W>, String> {
        let remedy = "it must include xsweep.h and define xs_schedule; `xsweep init scheduler FILE.c` shows how";
        // SAFETY: running the user's code is the purpose, and the header gives these types.
        let (library, version, schedule) = unsafe {
            let flags = libloading::os::unix::RTLD_NOW;
            let library = libloading::os::unix::Library::open(Some(&self.path), flags);
            let library = libloading::Library::from(
                library.map_err(|error| format!("it cannot be loaded: {error}"))?,
            );
            let version = library
                .get::<unsafe extern "C" fn() -> c_int>(b"xs_version")
                .map_err(|_| remedy)?();
            let schedule = *library
                .get::<unsafe extern "C" fn(*mut Switch, *mut c_void)>(b"xs_schedule")
                .map_err(|_| remedy)?;
            (library, version, schedule)
        };
        if version > VERSION {
            return Err(format!(
                "it was built with version {version} of xsweep.h, and this xsweep has {VERSION}; upgrade xsweep"
            ));
        }
        pulse().library.store(library_of(schedule as *const c_void), Relaxed);
        let Setup { ports, iterations, window, reconfiguration } = self.setup;
        let (parameters, pairs) = (
            self.parameters.iter().map(|(name, value)| (name.clone(), *value, false)).collect(),
            vec![Cell::new([0; 2]); ports + 1].into_boxed_slice(),
        );
        let host = Host::<W> {
            ports,
            slot: null(),
            random,
            parameters,
            counters: Vec::new(),
            tables: None,
        };
        let switch = Box::new(Switch {
            ports: ports as c_int,
            words: W as c_int,
            iterations: iterations as c_int,
            window: window as c_int,
            reconfiguration: reconfiguration as c_int,
            arrivals: 0,
            slot: 0,
            cells: null(),
            lengths: null(),
            inputs: null(),
            outputs: null(),
            pairs: pairs.as_ptr().cast_mut().cast(),
            connected: 0,
            host: Box::into_raw(Box::new(host)).cast(),
            track: Host::<W>::track,
            age: Host::<W>::age,
            random: Host::<W>::random,
            param: Host::<W>::param,
            counter: Host::<W>::counter,
        });
        Ok(Loaded { switch, pairs, state: null_mut(), schedule, library })
    }
}

impl<const W: usize> Guest<W> for Library<W> {
    fn start(&mut self, random: Random) {
        // Loading it anew resets its static variables, so that replications stay independent.
        self.loaded = None;
        self.check_it_unloads();
        // SAFETY: this process has one thread. The seed is drawn from a copy of the stream.
        unsafe { libc::srand(random.clone().draw()) };
        let loaded = self.load(random).unwrap_or_else(|problem| fail(problem));
        let Loaded { switch, state, library, .. } = self.loaded.insert(loaded);
        // SAFETY: the header gives this type.
        unsafe {
            let start =
                library.get::<unsafe extern "C" fn(*mut Switch) -> *mut c_void>(b"xs_start");
            *state = start.map_or(null_mut(), |start| start(&raw mut **switch));
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, served: &[Pair<W>]) -> &[[i32; 2]] {
        let Some(Loaded { switch, pairs, state, schedule, .. }) = &mut self.loaded else {
            return &[];
        };
        (switch.slot, switch.arrivals, switch.connected) =
            (slot.now, slot.arrivals.len() as c_int, 0);
        switch.cells = slot.arrivals.as_ptr().cast();
        switch.inputs = slot.queues.partners(Side::Outputs).as_slice().as_ptr().cast();
        let switch = &raw mut **switch;
        // SAFETY: all that the switch points to lives through the call, and the pairs are cells.
        unsafe {
            let host = Host::<W>::of(switch);
            if let Some(tables) = &mut host.tables {
                tables.refresh(served.iter().chain(slot.arrivals).copied(), slot.cells, slot.now);
            }
            host.slot = (&raw const slot).cast();
            schedule(switch, *state);
            Host::<W>::of(switch).slot = null();
            std::slice::from_raw_parts(pairs.as_ptr().cast(), (*switch).connected.min(pairs.len()))
        }
    }

    fn counters(&mut self) -> Counters {
        let mut counters = Counters::default();
        // SAFETY: the library is not running.
        let host =
            self.loaded.as_mut().map(|loaded| unsafe { Host::<W>::of(&raw mut *loaded.switch) });
        host.iter()
            .flat_map(|host| &host.counters)
            .for_each(|(name, count)| counters.add(name, count.get().into()));
        let asked = host.iter().flat_map(|host| &host.parameters).filter(|own| own.2);
        counters.asked.extend(asked.map(|own| own.0.clone()));
        counters
    }
}
