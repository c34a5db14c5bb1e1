// Isosurfaces by surface nets: a vertex in each box of eight nodes that the surface crosses, and two
// triangles across each edge that it cuts. Plotly's own trace takes no air, and seconds for each threshold.

// The closed surface round the cells whose `excess(index)` is positive. NaN is air.
function surface(edges, excess) {
  // The nodes are the cells' centres, and a rim of air that is their mirror image in the mesh's faces.
  const nodes = edges.map((e) => {
    const inner = e.slice(1).map((edge, i) => (edge + e[i]) / 2);
    return [2 * e[0] - inner[0], ...inner, 2 * e.at(-1) - inner.at(-1)];
  });
  const [nx, ny, nz] = nodes.map((n) => n.length);
  const strides = [1, nx, nx * ny];
  const field = new Float32Array(nx * ny * nz).fill(NaN);
  for (let k = 1, cell = 0; k < nz - 1; k++)
    for (let j = 1; j < ny - 1; j++)
      for (let i = 1; i < nx - 1; i++) field[i + nx * (j + ny * k)] = excess(cell++);

  const boxes = new Map(); // by its first node: its vertex's number, and the sum and count of its crossings
  const triangles = [[], [], []];
  for (let node = 0; node < field.length; node++) {
    if (!(field[node] > 0)) continue;
    for (let axis = 0; axis < 3; axis++)
      for (let way = -1; way < 2; way += 2) {
        const beyond = field[node + way * strides[axis]];
        if (beyond > 0) continue;
        const index = [node % nx, Math.floor(node / nx) % ny, Math.floor(node / nx / ny)];
        const point = index.map((i, a) => nodes[a][i]);
        const share = Number.isNaN(beyond) ? 0.5 : field[node] / (field[node] - beyond);
        point[axis] += share * (nodes[axis][index[axis] + way] - point[axis]);

        const first = Math.min(node, node + way * strides[axis]);
        const [u, v] = [strides[(axis + 1) % 3], strides[(axis + 2) % 3]];
        const ring = [first, first - u, first - u - v, first - v].map((key) => {
          if (!boxes.has(key)) boxes.set(key, { number: boxes.size, sum: [0, 0, 0], count: 0 });
          const box = boxes.get(key);
          point.forEach((x, a) => (box.sum[a] += x));
          box.count++;
          return box.number;
        });
        if (way < 0) ring.reverse();
        triangles.forEach((corners, c) => corners.push(ring[c], ring[c && c + 1]));
      }
  }
  const [x, y, z] = [0, 1, 2].map((a) => Array.from(boxes.values(), (box) => box.sum[a] / box.count));
  const [i, j, k] = triangles;
  return { x, y, z, i, j, k };
}
