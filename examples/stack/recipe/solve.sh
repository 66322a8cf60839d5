#!/bin/bash
# Solve the example's flow again, and replace ../flow. Needs OpenFOAM (tried: Debian's v1912).
set -euo pipefail
export WM_PROJECT_DIR=${WM_PROJECT_DIR:-/usr/share/openfoam}
recipe=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cp -r "$recipe"/{system,constant} "$work"
cd "$work"
blockMesh
topoSet
subsetMesh air -patch building -overwrite
rm -rf 0
cp -r "$recipe/0" .
simpleFoam
last=$(foamListTimes -latestTime)

flow=$recipe/../flow
rm -rf "$flow"
mkdir -p "$flow/constant/polyMesh" "$flow/$last"
cp constant/polyMesh/{points.gz,faces.gz,owner.gz,neighbour.gz,boundary} "$flow/constant/polyMesh"
cp constant/*Properties "$flow/constant"
cp "$last"/{U,p,k,epsilon}.gz "$flow/$last"
mkdir "$flow/system"
cp system/controlDict "$flow/system"
touch "$flow/flow.foam"
