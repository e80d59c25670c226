# examples/swapfs-volume-plugin.service, installed as its first line says.
unit=swapfs-volume-plugin
cp examples/$unit.service /etc/systemd/system

# call NAME JSON
call() {
  local answer deadline=$((SECONDS + 240))
  # The plugin gives up within Podman's five seconds, which an emulated machine can miss.
  until answer=$(curl -sS --fail-with-body --unix-socket /run/docker/plugins/swapfs.sock -d "$2" "http://plugin/$1"); do
    [[ $answer == *'try again'* ]] && ((SECONDS < deadline)) || fail "$1: $answer"
  done
  echo "$answer"
}

step 'the socket answers as soon as the unit has started'
systemctl enable --now $unit
expect_match "$(call Plugin.Activate '')" VolumeDriver
call VolumeDriver.Create '{"Name": "v", "Opts": {"size": "256M", "memory": "8M"}}'
point=$(call VolumeDriver.Mount '{"Name": "v", "ID": "container"}' | jq -r .Mountpoint)
sum=$(write_noise "$point/data" 24M)

step 'a volume outlives a restart of the plugin, and its death'
systemctl restart $unit
expect_checksum "$point/data" "$sum"
systemctl kill --kill-whom=main --signal=KILL $unit
is_restarted() { [ "$(systemctl show --value -p NRestarts $unit)" = 1 ] && systemctl is-active -q $unit; }
eventually is_restarted
expect_equal "$(call VolumeDriver.Path '{"Name": "v"}' | jq -r .Mountpoint)" "$point"
expect_checksum "$point/data" "$sum"

step 'removing the volume leaves nothing'
call VolumeDriver.Unmount '{"Name": "v", "ID": "container"}'
call VolumeDriver.Remove '{"Name": "v"}'
systemctl disable --now $unit
expect_equal "$(systemctl show --value -p Result $unit)" success
expect_nothing_left
