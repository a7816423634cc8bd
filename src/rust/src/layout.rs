//! Writes a model's layout, in the form that `model_layout()` describes in R, and its mesh variables.

use crate::output::{Output, record};
use crate::stored::write_grid;
use ipmrs_core::layout::{Coordinate, Layout, Level, Link, Mesh, State, SubKernel, Trait};
use ipmrs_core::syntax::Name;

/// The mesh variables that R code sees, such as `z_1` and `d_z`.
pub fn write_mesh_variables(layout: &Layout) -> Output {
    let mut variables = Vec::new();
    for own @ Coordinate { name, mesh, values } in layout.traits.iter().flat_map(Trait::coordinates) {
        variables.extend(row_widths(own, values.len()));
        variables.extend(mesh.constants(name).map(|(name, value)| (name, value.into())));
        variables
            .extend([1, 2].map(|end| (format!("{name}_{end}").into(), write_grid(values, values.len(), end == 2))));
    }
    Output::NamedList(variables)
}

fn row_widths(own: Coordinate, cols: usize) -> Option<(Name, Output)> {
    Some((Mesh::widths_name(own.name), write_grid(&own.widths()?, cols, true)))
}

/// The variables of a kernel between meshes of unequal size, on that kernel's own grid.
pub fn write_own_grid(layout: &Layout, kernel: usize) -> Output {
    let SubKernel { start_trait, end_trait, rows, cols, .. } = layout.kernels[kernel];
    let variable = |(position, end, count): (usize, u8, usize)| {
        let on_grid =
            move |own: Coordinate| (format!("{}_{end}", own.name).into(), write_grid(own.values, count, end == 2));
        layout.traits[position].coordinates().map(on_grid)
    };
    let ends =
        [(start_trait, 1, rows), (end_trait, 2, cols)].into_iter().filter(|_| rows != cols && rows.min(cols) > 1);
    let end = &layout.traits[end_trait];
    let widths = end.coordinates().filter(|_| cols > 1).filter_map(|own| row_widths(own, cols));
    Output::NamedList(ends.flat_map(variable).chain(widths).collect())
}

fn write_mesh(mesh: &Mesh, traits: Option<Output>) -> Output {
    record!(
        points = mesh.points.clone(),
        width = mesh.width,
        widths = mesh.widths.clone().unwrap_or_else(|| vec![mesh.width; mesh.domain.cells].into()),
        edges = traits.is_none().then(|| mesh.edges()),
        lower = mesh.domain.lower,
        upper = mesh.domain.upper,
        traits = traits
    )
}

/// A state's mesh, and within it that of each trait if there are several.
fn write_meshes(state: &Trait) -> Option<Output> {
    let part = |own: Coordinate| (own.name.clone(), write_mesh(own.mesh, None));
    let traits = state.has_several().then(|| Output::NamedList(state.coordinates().map(part).collect()));
    Some(write_mesh(state.mesh.as_ref()?, traits))
}

pub fn write_layout(layout: &Layout) -> Output {
    let Layout { kernels, states, levels, traits, .. } = layout;
    let trait_name = |position: usize| traits[position].name.clone();
    let labels = |label: fn(&State) -> Option<Name>| {
        states.iter().any(|state| label(state).is_some()).then(|| Output::Texts(states.iter().map(label).collect()))
    };
    let has_delays = layout.counted() < layout.size();
    let seasons = |level: &Level| {
        let positions = Output::positions(level.links.iter().map(|link| kernels[link.kernel].season.position));
        let labels = Output::texts(layout.seasons.as_ref()?.levels.iter().cloned());
        Some(Output::WithAttributes(Box::new(positions), vec![("levels", labels), ("class", "factor".into())]))
    };
    let links = |level: &Level| {
        let column = |of: fn(&Link) -> usize| Output::positions(level.links.iter().map(of));
        let ends = [
            ("kernel", column(|link| link.kernel)),
            ("from", column(|link| link.from)),
            ("to", column(|link| link.to)),
        ];
        Output::Record(ends.into_iter().chain(seasons(level).map(|seasons| ("season", seasons))).collect())
    };
    record!(
        kernels = record!(
            name = Output::texts(kernels.iter().map(|kernel| kernel.name.clone())),
            definition = Output::positions(kernels.iter().map(|kernel| kernel.definition)),
            start = Output::texts(kernels.iter().map(|kernel| trait_name(kernel.start_trait))),
            end = Output::texts(kernels.iter().map(|kernel| trait_name(kernel.end_trait))),
            rows = Output::counts(kernels.iter().map(|kernel| kernel.rows)),
            cols = Output::counts(kernels.iter().map(|kernel| kernel.cols)),
        ),
        states = record!(
            definition = Output::positions(states.iter().map(|state| state.definition)),
            name = Output::texts(layout.state_names.iter().cloned()),
            trait_name = Output::texts(states.iter().map(|state| trait_name(state.trait_index))),
            age = Output::Texts(states.iter().map(|state| state.age.clone()).collect()),
            patch = labels(|state| state.patch.clone()),
            species = labels(|state| state.species.clone()),
            wait =
                has_delays.then(|| Output::counts(states.iter().map(|state| state.wait.map_or(0, |wait| wait.steps)))),
            offset = Output::counts(states.iter().map(|state| state.offset)),
            cells = Output::counts(states.iter().map(|state| state.cells)),
        ),
        meshes = Output::NamedList(
            traits.iter().filter_map(|known| Some((known.name.clone(), write_meshes(known)?))).collect()
        ),
        levels = Output::texts(levels.iter().map(|level| level.label.clone())),
        links = Output::list(levels.iter().map(links)),
        vectors = Output::list(
            layout.populations.iter().map(|names| Output::texts(names.iter().map(|name| format!("n_{name}"))))
        ),
        populations = Output::list(layout.populations.iter().map(|names| Output::texts(names.iter().cloned()))),
    )
}
